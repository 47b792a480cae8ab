import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto'
import { recoverMessageAddress } from 'viem/utils'
import {
  conditionMessage,
  type HolderChallenge,
  holderStatement,
  type SignedRequest,
} from '../rights/holder-statement.js'
import type { SignatureProof } from '../rights/proof.js'
import type { Address } from '../values/address.js'
import type { Clock } from '../values/clock.js'
import { Problem } from '../values/problem.js'
import { deriveKey } from './seal.js'

const lifetime = 300_000

/** Challenges for proving an address. Issuing one stores nothing, so asking for them costs the seller nothing. */
export class Challenges {
  readonly #key: Buffer
  readonly #chainId: number
  readonly #now: Clock

  constructor(secret: string, chainId: number, now: Clock) {
    this.#key = deriveKey(secret, 'challenges')
    this.#chainId = chainId
    this.#now = now
  }

  issue(): HolderChallenge {
    const body = this.#now().toString(16).padStart(12, '0') + randomBytes(10).toString('hex')
    return this.#challengeOf(body + this.#tag(body))
  }

  /** The address that signed this very request. The challenge is not used up yet. */
  async signer({ address, nonce, signature }: SignatureProof, request: SignedRequest): Promise<Address> {
    const message = holderStatement(address, this.#check(nonce), request)
    if ((await recoverMessageAddress({ message, signature }).catch(() => undefined)) !== address) {
      const detail = `The signature is not by ${address} for this request to ${request.url.origin}. Sign the fresh challenge.`
      throw new Problem(401, 'proof_invalid', detail)
    }
    return address
  }

  /** What a crypto-condition's signatures must cover. */
  message(nonce: string, request: SignedRequest): Uint8Array {
    return conditionMessage(this.#check(nonce).nonce, request)
  }

  #check(nonce: string): HolderChallenge {
    const tag = Buffer.from(this.#tag(nonce.slice(0, 32)))
    if (!/^[\da-f]{64}$/.test(nonce) || !timingSafeEqual(Buffer.from(nonce.slice(32)), tag)) {
      throw new Problem(401, 'proof_invalid', 'The nonce was not issued by this exchange. Sign the fresh challenge.')
    }
    if (this.#now() >= issuedAt(nonce) + lifetime) {
      throw new Problem(401, 'proof_expired', 'The challenge is more than five minutes old. Sign the fresh one.')
    }
    return this.#challengeOf(nonce)
  }

  #challengeOf(nonce: string): HolderChallenge {
    return { nonce, chainId: this.#chainId, issuedAt: new Date(issuedAt(nonce)).toISOString() }
  }

  #tag(body: string): string {
    return createHmac('sha256', this.#key).update(body).digest('hex').slice(0, 32)
  }
}

function issuedAt(nonce: string): number {
  return Number.parseInt(nonce.slice(0, 12), 16)
}
