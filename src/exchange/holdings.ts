import { type Token, tokenOf } from '../ledger/tokens.js'
import { usedUp } from '../ledger/uses.js'
import { type Key, type Voucher, voucherNotFound } from '../ledger/vouchers.js'
import { challengeUse } from '../rights/condition.js'
import type { HolderProof } from '../rights/proof.js'
import { isId } from '../values/id.js'
import { Problem } from '../values/problem.js'
import { type Buyer, holderOf } from './buyer.js'
import type { Call } from './call.js'
import type { Exchange } from './exchange.js'
import { type KeyTerms, mintKey } from './keys.js'

const pageSize = 100

/** What one holder, or one of their keys, may see and do. */
export class Holdings {
  readonly #exchange: Exchange
  readonly #buyer: Buyer

  /** Authenticates a call, and uses up its challenge if it has one. */
  static async of(exchange: Exchange, call: Call): Promise<Holdings> {
    const proof = call.proofs.find((found): found is HolderProof => found.kind === 'holder')
    if (!proof) throw proofRequired("Send the voucher's key, or sign the challenge and send it in Scrip-Proof.")
    const buyer = await holderOf(exchange, proof, call)
    const use = 'key' in proof ? undefined : challengeUse(proof.nonce, exchange.now())
    if (use && !(await exchange.ledger.claimOnce(use))) throw usedUp(use)
    return new Holdings(exchange, buyer)
  }

  private constructor(exchange: Exchange, buyer: Buyer) {
    this.#exchange = exchange
    this.#buyer = buyer
  }

  /** The one agent that the caller's access token is for, if it names one. */
  get agent(): string | undefined {
    return this.#buyer.bearer?.key.agent
  }

  /** The key that the caller came with, unless it signed as the holder. */
  get keyId(): string | undefined {
    return this.#buyer.bearer?.key.id
  }

  async vouchers(after = ''): Promise<{ vouchers: Voucher[]; next: string | undefined }> {
    if (this.#buyer.bearer) throw proofRequired('A key sees only its own voucher. Sign the challenge as the holder.')
    if (after !== '' && !isId(after))
      throw new Problem(400, 'malformed_request', "Pass the last page's `next` as `after`.")
    const found = await this.#exchange.ledger.vouchers.heldBy(this.#buyer.address, after, pageSize + 1)
    return { vouchers: found.slice(0, pageSize), next: found[pageSize] && found[pageSize - 1]?.id }
  }

  /** Someone else's voucher looks the same as none, so ids cannot be probed. An order stands for its balance. */
  async voucher(id: string): Promise<Voucher> {
    const named = await this.#named(id)
    return named.balance === undefined || named.balance === named.id ? named : this.#named(named.balance)
  }

  async #named(id: string): Promise<Voucher> {
    const { bearer, address } = this.#buyer
    if (bearer && (id === 'current' || id === bearer.voucher.id)) return bearer.voucher
    const voucher = !bearer && isId(id) ? await this.#exchange.ledger.vouchers.get(id) : undefined
    if (voucher?.holder === address) return voucher
    throw voucherNotFound()
  }

  async token(voucherId: string): Promise<Token> {
    const token = await tokenOf(this.#exchange.ledger.store, (await this.#named(voucherId)).id)
    if (token) return token
    throw new Problem(404, 'token_not_found', 'This voucher is not on chain: it was free, or sold with no registry.')
  }

  async keys(voucherId: string): Promise<Key[]> {
    return this.#exchange.ledger.vouchers.keysOf((await this.#managed(voucherId)).id)
  }

  async makeKey(voucherId: string, terms: Omit<KeyTerms, 'parent'>): Promise<{ key: Key; secret: string }> {
    const { ledger, now } = this.#exchange
    const voucher = await this.#managed(voucherId)
    if (terms.expiresAt !== undefined && terms.expiresAt <= now()) {
      throw new Problem(400, 'malformed_request', 'expiresAt is in the past. Give a time to come, or none.')
    }
    const minted = mintKey(voucher.id, now(), { ...terms, parent: this.keyId })
    await ledger.vouchers.addKey(minted.key, voucher.holder)
    return minted
  }

  async revokeKey(voucherId: string, keyId: string): Promise<Key> {
    const voucher = await (keyId === this.keyId ? this.voucher(voucherId) : this.#managed(voucherId))
    const key = isId(keyId) ? await this.#exchange.ledger.vouchers.revokeKey(voucher.id, keyId) : undefined
    if (!key) throw new Problem(404, 'key_not_found', 'The voucher has no key with this id. List its keys.')
    return key
  }

  /** A key with a limit or an expiry could get round either by making another, and an access token is shown to sellers. */
  async #managed(voucherId: string): Promise<Voucher> {
    const voucher = await this.voucher(voucherId)
    const key = this.#buyer.bearer?.key
    if ((key?.creditLimit ?? key?.expiresAt ?? key?.issuer) === undefined) return voucher
    throw new Problem(
      403,
      'key_not_allowed',
      'A limited key cannot manage keys. Use a full key, or sign as the holder.',
    )
  }
}

function proofRequired(detail: string): Problem {
  return new Problem(401, 'proof_required', detail)
}
