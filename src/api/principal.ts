import { holderOf } from '../exchange/buyer.js'
import type { Call } from '../exchange/call.js'
import { apiKeyPrefix, memberOf } from '../exchange/market/api-keys.js'
import type { Member } from '../exchange/sellers.js'
import { usedUp } from '../ledger/uses.js'
import { challengeUse } from '../rights/condition.js'
import type { SignatureProof } from '../rights/proof.js'
import type { Visit } from '../transports/http/counter.js'
import { bearerToken } from '../transports/http/credentials.js'
import { Problem } from '../values/problem.js'
import { isSecret } from './admin.js'
import type { ApiParts } from './api.js'

/** Who sent a request. The admin token is the operator, whose account is `payTo`. Throws a 401 when it does not say. */
export async function principalOf(
  { request }: Pick<Visit, 'request'>,
  { adminToken, exchange }: Pick<ApiParts, 'adminToken' | 'exchange'>,
): Promise<Member> {
  const token = bearerToken(request.headers)
  if (token && adminToken && isSecret(token, adminToken)) return { role: 'operator', account: exchange.config.payTo }
  if (token?.startsWith(apiKeyPrefix)) return memberOf(exchange, token)
  throw new Problem(401, 'api_key_required', "Send an API key, or the exchange's SCRIP_ADMIN_TOKEN, as a bearer token.")
}

/** The address that signed a challenge for this call, as a buyer. The challenge is used up. */
export async function proverOf(call: Call, { exchange }: Pick<ApiParts, 'exchange'>): Promise<Member> {
  const proof = call.proofs.find((each): each is SignatureProof => each.kind === 'holder' && 'signature' in each)
  if (!proof) throw new Problem(401, 'proof_required', 'Send an API key, or sign the challenge into Scrip-Proof.')
  await holderOf(exchange, proof, call)
  const use = challengeUse(proof.nonce, exchange.now())
  if (!(await exchange.ledger.claimOnce(use))) throw usedUp(use)
  return { role: 'buyer', account: proof.address }
}

export function requireRole({ role }: Member, least: 'builder' | 'operator'): void {
  if (role === 'operator' || role === least) return
  throw new Problem(403, 'role_required', `This takes a key with the role ${least}. Ask the operator for one.`)
}

/** How the log of actions names an operator. */
export function actorOf({ principal }: { readonly principal: Member }): string {
  return principal.keyId ?? 'admin'
}
