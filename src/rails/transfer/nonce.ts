import { createHmac, timingSafeEqual } from 'node:crypto'
import type { Address } from '../../values/address.js'
import type { Network } from '../../values/network.js'
import { Problem } from '../../values/problem.js'

/** What a challenge asked for. Amounts are decimal strings, and times are in milliseconds. */
export interface Asked {
  readonly network: Network
  readonly asset: Address
  readonly payTo: Address
  readonly price: string
  /** The price and its surcharge. */
  readonly amount: string
  /** No other challenge has this amount, so the amount alone shows whose transfer it is. */
  readonly unique: boolean
  readonly route: string
  /** The chain's newest block at the time. A transfer that answers the challenge is in a later one. */
  readonly head: number
  readonly issuedAt: number
  readonly expiresAt: number
}

/** A nonce holds its challenge's terms and their HMAC, so any node can read it and nobody can change it. */
export class Nonces {
  readonly #key: Buffer

  constructor(key: Buffer) {
    this.#key = key
  }

  write(asked: Asked): string {
    return this.#signed(Buffer.from(JSON.stringify(asked)).toString('base64url'))
  }

  /** A mistyped nonce is not answered 402: its transfer may be good. */
  read(nonce: string): Asked {
    const [body = ''] = nonce.split('.', 1)
    const [given, own] = [Buffer.from(nonce), Buffer.from(this.#signed(body))]
    if (given.length === own.length && timingSafeEqual(given, own)) {
      return JSON.parse(Buffer.from(body, 'base64url').toString())
    }
    const detail = 'The nonce was not issued by this seller. Send that of the challenge that you paid, unchanged.'
    throw new Problem(400, 'invalid_challenge', detail)
  }

  #signed(body: string): string {
    return `${body}.${createHmac('sha256', this.#key).update(body).digest('base64url')}`
  }
}
