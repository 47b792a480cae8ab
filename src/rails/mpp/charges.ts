import type { Address } from '../../values/address.js'
import type { Clock } from '../../values/clock.js'
import { timeOf } from '../../values/id.js'
import { chainIdOf, isEvm, isTempo, type Network, type Price, type Token } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import { lifetimeOf, type PaymentReceipt, type Quote, type Tender } from '../rail.js'
import { checkListed, type Money, routeName } from './binding.js'
import { decodeJson, type EncodedChallenge, encodeJson, Issuer, type MppChallenge } from './challenge.js'
import { decodeCredential } from './credential.js'
import type { MppMethod } from './method.js'

/** A `charge` request, as far as all methods agree. */
type Request = {
  readonly amount: string
  readonly currency: Address
  readonly recipient: Address
  readonly methodDetails: { readonly chainId: number }
}

/** All of a challenge that its price decides. */
interface Terms {
  readonly method: string
  readonly request: string
  readonly price: Price
  readonly token: Token
}

interface Parts {
  readonly key: Buffer
  readonly methods: readonly MppMethod[]
  readonly tokens: readonly (Token & { readonly network: Network })[]
  readonly now: Clock
}

/** MPP's `charge` intent, apart from any transport: challenges, credentials and receipts are JSON here. */
export class Charges {
  readonly #parts: Parts
  readonly #issuer: Issuer
  readonly #terms = new WeakMap<Price, readonly Terms[]>()

  constructor(parts: Parts) {
    this.#parts = parts
    this.#issuer = new Issuer(parts.key)
  }

  /** A fresh challenge for each price that a method takes. */
  issue(quote: Quote): { challenge: EncodedChallenge; price: Price; token: Token }[] {
    const realm = /^\w+:\/\/(\[[\w:.]+\]|[\w.-]+)/.exec(quote.url)?.[1] ?? 'scrip'
    const expires = new Date(this.#parts.now() + 1000 * lifetimeOf(quote)).toISOString()
    const route = routeName(quote)
    return quote.prices
      .flatMap((price) => this.#termsOf(price))
      .map(({ method, request, price, token }) => {
        const challenge = this.#issuer.issue({ realm, method, intent: 'charge', request, expires }, route)
        return { challenge, price, token }
      })
  }

  challenges(quote: Quote): MppChallenge[] {
    return this.issue(quote).map(({ challenge }) => ({ ...challenge, request: decodeJson(challenge.request) }))
  }

  /** Judges the challenge's age, route and price only in `verify`, so that a retry finds its answer whatever they are. */
  async open(credential: unknown, quote: Quote): Promise<Tender> {
    const { challenge, payload, source } = decodeCredential(credential)
    const route = this.#issuer.routeOf(challenge)
    const method = this.#parts.methods.find(({ name }) => name === challenge.method)
    if (!method) throw refused('invalid_challenge', `The ${challenge.method} method is no longer taken.`)
    const price = priceIn(decodeJson(challenge.request))
    const expiresAt = Date.parse(challenge.expires)
    const check = (money: Money) => {
      checkListed(quote, route, price, money)
      if (money === 'promised' && this.#parts.now() >= expiresAt) {
        throw refused('payment_expired', `The challenge expired at ${challenge.expires}.`)
      }
    }
    const { id, realm } = challenge
    return method.open({ id, realm, price, expiresAt, payload, source: source ?? undefined, check }, quote)
  }

  /** The same on every retry. A deferred payment has no transaction yet, and is known by its charge. */
  receipt({ id, payment }: PaymentReceipt) {
    return {
      method: isTempo(payment.network as Network) ? 'tempo' : 'evm',
      status: 'success',
      reference: payment.transaction ?? id,
      timestamp: new Date(timeOf(id)).toISOString(),
      chainId: chainIdOf(payment.network),
    }
  }

  #termsOf(price: Price): readonly Terms[] {
    const known = this.#terms.get(price)
    if (known) return known
    const { methods, tokens } = this.#parts
    const token = tokens.find(({ network, address }) => network === price.network && address === price.asset)
    const terms = methods.flatMap((method) => {
      const details = isEvm(price) && method.details(price)
      if (!details || !token) return []
      const methodDetails = { chainId: chainIdOf(price.network), decimals: token.decimals, ...details }
      const request = encodeJson({ amount: price.amount, currency: price.asset, recipient: price.payTo, methodDetails })
      return { method: method.name, request, price, token }
    })
    this.#terms.set(price, terms)
    return terms
  }
}

function priceIn({ amount, currency, recipient, methodDetails }: Request): Price<Address> {
  return { network: `eip155:${methodDetails.chainId}`, asset: currency, payTo: recipient, amount: BigInt(amount) }
}

function refused(code: string, cause: string): Problem {
  return new Problem(402, code, `${cause} Pay a fresh challenge.`)
}
