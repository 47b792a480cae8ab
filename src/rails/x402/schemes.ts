import type { PaymentRequirements } from '@x402/core/types'
import { sameAccount } from '../../values/address.js'
import type { Price } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import { lifetimeOf, type Quote, type Tender } from '../rail.js'
import type { Json, Scheme, SchemePayment } from './scheme.js'

/** The x402 schemes that an exchange takes. Every wire that carries their payments comes through here. */
export class Schemes {
  constructor(readonly all: readonly Scheme[]) {}

  /** Every way to pay some prices, as x402 v2 lists them. A client takes the first that it can pay. */
  accepts(
    quote: Pick<Quote, 'prices' | 'workTime' | 'scheme'> & Partial<Pick<Quote, 'binding'>>,
    refusal?: Problem,
  ): PaymentRequirements[] {
    const maxTimeoutSeconds = lifetimeOf(quote)
    return quote.prices.flatMap((price) => {
      const { network, asset, amount, payTo } = price
      return this.#on(price).flatMap((scheme) => {
        if (quote.scheme && quote.scheme !== scheme.name) return []
        const terms = scheme.terms(price, refusal)
        const extra = terms && quote.binding ? { ...terms, requestHash: quote.binding } : terms
        return extra
          ? { scheme: scheme.name, network, amount: String(amount), asset, payTo, maxTimeoutSeconds, extra }
          : []
      })
    })
  }

  extensions(prices: readonly Price[]): Json {
    return Object.assign({}, ...prices.flatMap((price) => this.#on(price).map((scheme) => scheme.extensions?.(price))))
  }

  /** Throws when no scheme takes the payment. */
  of({ scheme: name, payload }: Pick<SchemePayment, 'scheme' | 'payload'>, price: Price): Scheme {
    const offered = this.#on(price)
    const scheme = offered.find((each) => each.name === name && each.takes(payload, price))
    if (scheme) return scheme
    const names = new Set(offered.filter((each) => each.terms(price)).map((each) => each.name))
    const remedy =
      names.size > 0
        ? `Pay with the ${[...names].join(' or ')} scheme, on the listed terms.`
        : 'Pay another listed price.'
    throw new Problem(402, 'unsupported_scheme', `This kind of payment is not taken in ${price.asset}. ${remedy}`)
  }

  async open(payment: SchemePayment, price: Price, quote: Quote): Promise<Tender> {
    return this.of(payment, price).open(payment, price, quote)
  }

  #on({ network }: Price): Scheme[] {
    return this.all.filter((scheme) => scheme.network === network)
  }
}

/** What a buyer names only selects a price. The terms that count are those that the payer signed. */
export function priceFor(named: { network: string; asset: string }, prices: readonly Price[]): Price {
  const onNetwork = prices.filter((price) => price.network === named.network)
  const price = onNetwork.find(({ asset }) => sameAccount(asset, named.asset))
  if (price) return price
  const choices = (values: string[]) => [...new Set(values)].join(' or ')
  if (onNetwork.length === 0) {
    const networks = choices(prices.map(({ network }) => network))
    throw new Problem(402, 'wrong_network', `The payment is on the network ${named.network}. Pay on ${networks}.`)
  }
  const assets = choices(onNetwork.map(({ asset }) => asset))
  throw new Problem(402, 'wrong_asset', `The payment is in the asset ${named.asset}. Pay in ${assets}.`)
}
