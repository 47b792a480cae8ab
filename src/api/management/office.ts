import type { OpenExchange } from '../../exchange/open.js'
import type { Units } from '../../exchange/reports/units.js'
import type { Member } from '../../exchange/sellers.js'
import { type Begun, logged } from '../../ledger/actions.js'
import type { Sql } from '../../ledger/engines/engine.js'
import type { Visit } from '../../transports/http/counter.js'
import { readIdempotencyKey } from '../../transports/http/credentials.js'
import { type Account, toAddress } from '../../values/address.js'
import { Problem } from '../../values/problem.js'
import type { Api, ApiParts } from '../api.js'
import { actorOf } from '../principal.js'
import { router } from '../route.js'
import type { Specs } from './specs.js'

interface Asked {
  readonly visit: Visit
  readonly principal: Member
  readonly body: object | undefined
  param(name: string): string
}

/** What each group of management routes works with. */
export class Office {
  readonly route: ReturnType<typeof router>
  readonly exchange: OpenExchange
  readonly units: Units
  readonly read: Sql['all']

  constructor(api: Api, parts: ApiParts) {
    this.route = router(api, parts)
    this.exchange = parts.exchange
    this.units = parts.exchange.reporter.units
    this.read = parts.exchange.ledger.readAside
  }

  /** Does `work` as a logged action. */
  act<T>(action: keyof Specs, asked: Asked, work: (begun: Begun) => Promise<T>, describe?: (result: T) => string) {
    const { visit, body = {} } = asked
    const subject = [idIn(asked), idIn(asked, 'keyId')].filter(Boolean).join(' ') || undefined
    const who = {
      actor: actorOf(asked),
      address: visit.client,
      idempotencyKey: readIdempotencyKey(visit.request.headers),
    }
    return logged(this.exchange.ledger.store, { ...who, action, subject, request: body }, work, describe)
  }
}

export function idIn({ param }: Pick<Asked, 'param'>, name = 'id'): string {
  if (/^[\w.-]{0,100}$/.test(param(name))) return param(name)
  throw new Problem(400, 'malformed_request', 'The path does not hold an id. Copy one from a list.')
}

/** An account as the ledger spells it. */
export function accountIn(typed: string): Account {
  return /^0x[\da-f]{40}$/i.test(typed) ? toAddress(typed.toLowerCase()) : typed
}

export const iso = (time: number) => new Date(time).toISOString()
export const isoOrNull = (time: number | null | undefined) => (typeof time === 'number' ? iso(time) : null)
export const timeIn = (typed: string | undefined) => (typed === undefined ? undefined : Date.parse(typed))
