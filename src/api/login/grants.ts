import { randomBytes } from 'node:crypto'
import type { Exchange } from '../../exchange/exchange.js'
import { hashKey } from '../../exchange/keys.js'
import { decrypt, deriveKey, encrypt } from '../../exchange/seal.js'
import { AccessTokens } from '../../ledger/access-tokens.js'
import { type GrantTerms, OAuthBook, type OAuthGrant } from '../../ledger/oauth.js'

export const codeLifetime = 5 * 60_000

/**
 * A grant has one access token for its whole life, so no refresh can reset or raise its limit. The ledger keeps the
 * token encrypted under the code, and then under the latest refresh token, and holds neither.
 */
export class Grants {
  readonly #exchange: Exchange
  readonly #book: OAuthBook

  constructor(exchange: Exchange) {
    this.#exchange = exchange
    this.#book = new OAuthBook(exchange.ledger.store)
  }

  /** Yields the code. */
  async open(terms: GrantTerms, accessToken: string): Promise<string> {
    const code = newSecret()
    const sealed = encrypt(cipherKey(code), accessToken)
    await this.#book.add({ code: hashKey(code), access: hashKey(accessToken), terms, sealed })
    return code
  }

  /** Another client's grant looks the same as none. */
  async find(client: string, by: 'code' | 'refresh' | 'access', secret: string): Promise<OAuthGrant | undefined> {
    const grant = await this.#book.find(by, hashKey(secret))
    return grant?.terms.client === client ? grant : undefined
  }

  /** Trades the code or refresh token that found `grant` for the next. Nothing if someone else just has. */
  async redeem(grant: OAuthGrant, secret: string): Promise<{ accessToken: string; refreshToken: string } | undefined> {
    const accessToken = decrypt(cipherKey(secret), grant.sealed)?.toString()
    if (!accessToken) return undefined
    const refreshToken = newSecret()
    const rotated = await this.#book.rotate(grant, hashKey(refreshToken), encrypt(cipherKey(refreshToken), accessToken))
    return rotated ? { accessToken, refreshToken } : undefined
  }

  /** Its key is the one record of this, however it was revoked. */
  async isLive(grant: OAuthGrant): Promise<boolean> {
    const key = await this.#keyOf(grant)
    const voucher = key && (await this.#exchange.ledger.vouchers.get(key.voucher))
    return [key, voucher].every((each) => each && each.revokedAt === undefined)
  }

  async revoke(grant: OAuthGrant): Promise<void> {
    const key = await this.#keyOf(grant)
    if (key) await this.#exchange.ledger.vouchers.revokeKey(key.voucher, key.id)
  }

  #keyOf({ terms }: OAuthGrant) {
    return new AccessTokens(this.#exchange.ledger.store).get(terms.holder, terms.key)
  }
}

function newSecret(): string {
  return randomBytes(32).toString('base64url')
}

function cipherKey(secret: string): Buffer {
  return deriveKey(secret, 'oauth grant')
}
