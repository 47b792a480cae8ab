import type { Exchange } from '../../exchange/exchange.js'
import { networkOf } from '../../transports/http/client-address.js'
import type { Visit } from '../../transports/http/counter.js'
import { Problem } from '../../values/problem.js'
import type { ApiParts } from '../api.js'

const minute = 60_000

/** Refuses a network address that asks for an API key while sign-up is closed, or too often. */
export async function admitSignUp({ config, ledger, now }: Exchange, client: string): Promise<void> {
  const { openSignUp, signUpsPerMinute } = config.market
  if (!openSignUp) throw new Problem(403, 'sign_up_closed', 'Only the operator makes keys here. Ask for one.')
  const at = now()
  const expiresAt = at - (at % minute) + minute
  const count = await ledger.count({ id: `${expiresAt}/sign-up/${networkOf(client)}`, by: 1, expiresAt })
  if (count <= signUpsPerMinute) return
  const retryAfter = Math.ceil((expiresAt - at) / 1000)
  const detail = `This address asked for more than ${signUpsPerMinute} keys in a minute. Retry in ${retryAfter} s.`
  throw new Problem(429, 'rate_limited', detail, { retryAfter })
}

/** Counts a request that adds a lasting row to the ledger for nothing. Anyone may have the key that it takes. */
export async function admitRecord({ counter }: ApiParts, { client }: Visit): Promise<void> {
  const refusal = await counter.throttle.count('record', client)
  if (refusal) throw refusal
}
