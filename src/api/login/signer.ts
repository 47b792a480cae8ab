import type { Exchange } from '../../exchange/exchange.js'
import { bearerOf, keyPrefix } from '../../exchange/keys.js'
import { keyInToken } from '../../exchange/market/token-format.js'
import type { Member } from '../../exchange/sellers.js'
import type { Bearer } from '../../ledger/vouchers.js'
import type { Visit } from '../../transports/http/counter.js'
import { bearerToken } from '../../transports/http/credentials.js'
import { Problem } from '../../values/problem.js'
import type { ApiParts } from '../api.js'
import { principalOf } from '../principal.js'
import type { Ticket } from './ticket.js'

/** Who has signed in: an account, or the bearer of one voucher's key. */
export type Signer = Member | Bearer

/** A pasted key is sent with each step, so that it is still good when it consents. */
export async function signerOf(visit: Visit, parts: ApiParts, { wallet, request }: Ticket): Promise<Signer> {
  if (wallet) return { role: 'buyer', account: wallet }
  const token = bearerToken(visit.request.headers)
  const key = token?.startsWith(keyPrefix) ? token : keyInToken(token)
  if (key === undefined) {
    return principalOf(visit, parts).catch((error) => {
      if (!(error instanceof Problem) || error.code !== 'api_key_required') throw error
      throw new Problem(401, error.code, 'That is not a key of this exchange. Copy it again, whole.')
    })
  }
  if (request.kind === 'client') return fullBearer(parts.exchange, key)
  throw notAllowed("A voucher's key does not stand for its holder's account. Use a wallet or an API key.")
}

/** A limited key could get round its limit by making another. */
async function fullBearer(exchange: Exchange, secret: string): Promise<Bearer> {
  const bearer = await bearerOf(exchange, secret)
  const { creditLimit, expiresAt, issuer } = bearer.key
  if ((creditLimit ?? expiresAt ?? issuer) === undefined) return bearer
  throw notAllowed("A limited key or an access token cannot give access. Use the voucher's full key, or its wallet.")
}

function notAllowed(detail: string): Problem {
  return new Problem(403, 'key_not_allowed', detail)
}
