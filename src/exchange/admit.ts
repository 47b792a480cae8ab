import { attemptInProgress } from '../ledger/attempts.js'
import { creditClaim } from '../ledger/credits.js'
import { Shortfall } from '../ledger/funds.js'
import type { Hold } from '../ledger/hold.js'
import type { Verified } from '../rails/rail.js'
import type { Verifier } from '../rights/condition.js'
import { newId } from '../values/id.js'
import { Problem } from '../values/problem.js'
import type { Buyer } from './buyer.js'
import type { Call } from './call.js'
import type { Exchange } from './exchange.js'
import { prepareGrant } from './grant.js'
import { type Listing, voucherInstrument } from './listings.js'
import { noReservation, type Reservation, reserved } from './reservation.js'
import type { Retry } from './retry.js'

export interface Applicant {
  readonly listing: Listing
  readonly call: Call
  readonly buyer: Buyer | undefined
  readonly retry: Retry | undefined
}

const mostRecounts = 3

/** Verifies the buyer's right to the listing, and holds what it costs. Throws the reason for a refusal. */
export async function admit(exchange: Exchange, applicant: Applicant): Promise<Reservation> {
  const { listing, call, buyer, retry } = applicant
  const { capability } = listing
  const instrument = buyer?.bearer ? voucherInstrument(buyer.bearer.voucher, listing) : listing.instrument
  const right = instrument.rightTo(capability)
  if (!right) throw noRight(buyer)
  const verifier = verifierFor(exchange, buyer)
  const verdict = await right.verify(buyer ? call.proofs : [], verifier)
  if (!verdict.ok) {
    // Another try of this very call may have spent the payment a moment ago, and 402 would invite a second one.
    if (verdict.problem.code === 'payment_used' && (await retry?.isCharged())) throw attemptInProgress()
    throw verdict.problem
  }
  if (!buyer) return noReservation

  const now = exchange.now()
  const { bearer } = buyer
  const { verified } = verifier
  const cost = verdict.cost?.kind === 'credits' ? verdict.cost : undefined
  const service = capability.kind === 'route' ? capability.service : ''
  const grant = capability.kind === 'voucher' ? prepareGrant(capability, buyer.address, now) : undefined
  const chain = listing.deferred && exchange.config.chains.find(({ network }) => network === verified?.claim.network)
  const hold: Hold = {
    id: newId('chg', now),
    memo: listing.memo,
    credits: cost && bearer && creditClaim(bearer, service, cost.max),
    payment: verified && { ...verified.claim, deferUpTo: chain ? chain.maxDeferred : undefined },
    grant,
    attempt: retry,
  }
  const { deferred } = await place(exchange, hold, verified)
  const permit = { charged: true, buyer: buyer.address, voucher: bearer?.voucher.id, attempt: retry?.id, grant }
  return reserved(exchange, { hold, permit, cost, settler: verified?.settler, deferred, retry })
}

/** The checks behind the conditions, for a buyer who has been authenticated. */
function verifierFor(exchange: Exchange, buyer: Buyer | undefined): Verifier & { verified?: Verified } {
  const verifier: Verifier & { verified?: Verified } = {
    now: exchange.now,
    async payment() {
      if (!buyer?.tender) throw new TypeError('A payment was verified before it was opened.')
      verifier.verified = await buyer.tender.verify()
      return { payer: buyer.address, price: verifier.verified.claim }
    },
    holder(proof) {
      if (!buyer) throw new TypeError('A holder was verified before being identified.')
      return 'key' in proof ? buyer.address : exchange.challenges.spend(proof).then(() => buyer.address)
    },
  }
  return verifier
}

/** A payer who looks short may have payments that are mined but not yet booked, and so are counted twice. */
async function place(exchange: Exchange, first: Hold, verified: Verified | undefined) {
  const asked = new Set<string>()
  for (let hold = first, recounts = 0; ; recounts++) {
    try {
      return await exchange.ledger.holds.place(hold)
    } catch (error) {
      if (!(error instanceof Shortfall) || !verified || !hold.payment || recounts === mostRecounts) throw error
      if (error.doubtful.every((claim) => asked.has(claim))) throw error
      for (const claim of error.doubtful) asked.add(claim)
      hold = { ...hold, payment: { ...hold.payment, funds: await verified.recount([...asked]) } }
    }
  }
}

function noRight(buyer: Buyer | undefined): Problem {
  const services = buyer?.bearer?.voucher.services
  return services
    ? new Problem(
        403,
        'service_not_covered',
        `The key's voucher is only for ${services.join(', ')}. Buy one for this service.`,
      )
    : new Problem(402, 'voucher_required', "This route takes only a voucher's key. Accept one of the listed offers.")
}
