import type { Challenge } from '../rails/rail.js'
import { priceJson } from '../values/network.js'
import type { Problem } from '../values/problem.js'
import type { Call, HeaderValues } from './call.js'
import type { Exchange } from './exchange.js'
import type { Listing } from './listings.js'
import { quoteOf } from './quote.js'

/** A refusal that a payment would mend. x402 answers a missing Permit2 allowance with 412. */
export function asksPayment({ status }: Problem): boolean {
  return status === 402 || status === 412
}

/** Adds every rail's challenge to a refusal, so that one answer serves every client. */
export async function withChallenges({ rails }: Exchange, listing: Listing, call: Call, refusal: Problem) {
  const quote = quoteOf(listing, call)
  const offered = rails.all.filter(({ name }) => !quote.scheme || name === 'x402')
  const challenges: Challenge[] = await Promise.all(offered.map((rail) => rail.challenge(quote, refusal)))
  const merged = <Part extends keyof Challenge>(part: Part): NonNullable<Challenge[Part]> =>
    Object.assign({}, ...challenges.map((challenge) => challenge[part]))
  const methods = merged('methods')
  const problem = refusal.with({
    prices: listing.prices.map(priceJson),
    offers: listing.offers,
    ...merged('body'),
    ...(Object.keys(methods).length > 0 && { payment_methods: methods }),
  })
  return { problem, headers: merged('headers') as HeaderValues }
}
