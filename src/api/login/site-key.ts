import type { Exchange } from '../../exchange/exchange.js'
import { createApiKey } from '../../exchange/market/api-keys.js'
import type { Member } from '../../exchange/sellers.js'
import { admitSignUp } from '../market/limits.js'
import { placeOf } from './destination.js'
import type { SiteRequest } from './ticket.js'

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
