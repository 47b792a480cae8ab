import { hash, randomBytes } from 'node:crypto'
import { type EventType, eventTypes, mostWebhooks, parseWebhookUrl } from '../../config/webhooks.js'
import type { Sql } from '../../ledger/engines/engine.js'
import { type Endpoint, endpointsIn, removeEndpoint, saveEndpoint } from '../../ledger/webhooks.js'
import { InputError, messageOf, Problem } from '../../values/problem.js'
import type { Exchange } from '../exchange.js'
import { reportsLock } from '../reports/reporter.js'
import { decrypt, encrypt, type Seal } from '../seal.js'

type Parts = Pick<Exchange, 'config' | 'ledger' | 'seal' | 'now'>

interface Terms {
  readonly url: string
  readonly events?: readonly EventType[] | undefined
  readonly lowCredits: number
}

const purpose = 'webhook secrets'

/** Nothing when it was stored under another `SCRIP_SECRET`. */
export function secretOf(seal: Seal, { secret }: Endpoint): string | undefined {
  return decrypt(seal.derive(purpose), secret)?.toString()
}

/** Puts the config's endpoints in the ledger, where every node finds them. Yields whether there is any endpoint. */
export async function syncEndpoints(parts: Parts, previous: Seal | undefined): Promise<boolean> {
  const { config, ledger, seal, now } = parts
  const listed = (config.webhooks?.endpoints ?? []).map((each) => ({
    ...each,
    id: `whk_${hash('sha256', each.url).slice(0, 25)}`,
  }))
  if (listed.length === 0 && (await endpointsIn(ledger.store.read)).length === 0) return false
  return write(parts, async (sql) => {
    const known = await endpointsIn(sql.all)
    for (const old of known) {
      const secret = previous && secretOf(previous, old)
      if (secret) await saveEndpoint(sql, { ...old, secret: encrypt(seal.derive(purpose), secret) })
      if (old.source === 'config' && !listed.some(({ id }) => id === old.id)) await removeEndpoint(sql, old.id, now())
    }
    for (const terms of listed) {
      const createdAt = known.find(({ id }) => id === terms.id)?.createdAt ?? now()
      await saveEndpoint(sql, endpointOf(seal, { ...terms, source: 'config', createdAt }))
    }
    return true
  })
}

/** With the same `id`, it yields the same endpoint and secret again. */
export async function addEndpoint(parts: Parts, id: string, terms: Terms) {
  const { seal, now } = parts
  const [url, secret] = [await checked(parts, terms.url), `whsec_${randomBytes(32).toString('base64')}`]
  const endpoint = await write(parts, async (sql) => {
    const [earlier] = await endpointsIn(sql.all, id)
    if (earlier) return earlier
    if ((await endpointsIn(sql.all)).length >= mostWebhooks) {
      throw new Problem(409, 'too_many_webhooks', `There are ${mostWebhooks} endpoints already. Remove one first.`)
    }
    const fresh = endpointOf(seal, { ...terms, id, url, secret, source: 'api', createdAt: now() })
    await saveEndpoint(sql, fresh)
    return fresh
  })
  return { endpoint, secret: secretOf(seal, endpoint) ?? '' }
}

export function dropEndpoint(parts: Parts, id: string): Promise<Endpoint> {
  return write(parts, async (sql) => {
    const [endpoint] = await endpointsIn(sql.all, id)
    if (!endpoint) throw new Problem(404, 'webhook_not_found', 'There is no such endpoint. List the webhooks.')
    if (endpoint.source === 'config') {
      throw new Problem(409, 'webhook_in_config', 'This endpoint is in the config. Remove it there, and restart.')
    }
    await removeEndpoint(sql, id, parts.now())
    return endpoint
  })
}

/** It refuses early what is plain to see. A name is checked at each connection. */
async function checked({ config }: Parts, typed: string): Promise<string> {
  const { isPlainlyPrivate } = await import('../../values/address-guard.js')
  try {
    const url = parseWebhookUrl(typed)
    if (config.webhooks?.allowPrivateUrls || !isPlainlyPrivate(new URL(url).hostname)) return url
    throw new InputError('its address is not public. Set webhooks.allowPrivateUrls to allow that')
  } catch (error) {
    throw new Problem(400, 'invalid_url', `The URL cannot be used: ${messageOf(error)}.`)
  }
}

function endpointOf(seal: Seal, given: Terms & Pick<Endpoint, 'id' | 'source' | 'createdAt'> & { secret: string }) {
  const events = [...new Set(given.events ?? eventTypes)]
  return { ...given, events, secret: encrypt(seal.derive(purpose), given.secret) }
}

/** Under the reports' lock, so that no delivery is made for an endpoint that is being removed. */
function write<T>({ ledger }: Parts, work: (sql: Sql) => Promise<T>): Promise<T> {
  return ledger.engine.transaction([reportsLock], work)
}
