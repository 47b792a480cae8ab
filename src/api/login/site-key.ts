import type { Exchange } from '../../exchange/exchange.js'
import { createApiKey } from '../../exchange/market/api-keys.js'
import type { Member } from '../../exchange/sellers.js'
import { networkOf } from '../../transports/http/client-address.js'
import { Problem } from '../../values/problem.js'
import { placeOf } from './destination.js'
import type { SiteRequest } from './ticket.js'

const minute = 60_000

/** Only the operator's key makes others, since they would outlive its revocation. Any other is handed on as it is. */
export function handsOver({ role, keyId }: Member): boolean {
  return keyId !== undefined && role !== 'operator'
}

/** A buyer's key for the member's account. */
export async function siteKey(exchange: Exchange, by: Member, site: SiteRequest, expiresAt: number, client: string) {
  if (by.role !== 'operator') await admitSignUp(exchange, client)
  const label = placeOf(site.returnUrl).slice(0, 100)
  return (await createApiKey(exchange, { account: by.account, role: 'buyer', label, expiresAt })).secret
}

async function admitSignUp({ config, ledger, now }: Exchange, client: string): Promise<void> {
  const { openSignUp, signUpsPerMinute } = config.market
  if (!openSignUp) throw new Problem(403, 'sign_up_closed', 'Only the operator makes keys here. Ask for one.')
  const expiresAt = (Math.floor(now() / minute) + 1) * minute
  const count = await ledger.count({ id: `${expiresAt}/sign-up/${networkOf(client)}`, by: 1, expiresAt })
  if (count <= signUpsPerMinute) return
  const detail = `This address asked for more than ${signUpsPerMinute} keys in a minute. Reload the page in a minute.`
  throw new Problem(429, 'rate_limited', detail, { retryAfter: 60 })
}
