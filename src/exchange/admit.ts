import { creditClaim } from '../ledger/credits.js'
import { Shortfall } from '../ledger/funds.js'
import type { Hold } from '../ledger/hold.js'
import type { Verified } from '../rails/rail.js'
import { newId } from '../values/id.js'
import { type Applicant, examine } from './examine.js'
import type { Exchange } from './exchange.js'
import { prepareGrant } from './grant.js'
import { noReservation, type Reservation, reserved } from './reservation.js'

const mostRecounts = 3

/** Verifies the buyer's right to the listing, and holds what it costs. Throws the reason for a refusal. */
export async function admit(exchange: Exchange, applicant: Applicant): Promise<Reservation> {
  const { listing, buyer, retry } = applicant
  const { capability } = listing
  const { finding, verified } = await examine(exchange, applicant)
  const { uses } = finding
  if (!buyer && !uses) return noReservation

  const now = exchange.now()
  const bearer = buyer?.bearer
  const cost = finding.cost?.kind === 'credits' ? finding.cost : undefined
  const service = capability.kind === 'route' ? capability.service : ''
  const grant = buyer && capability.kind === 'voucher' ? prepareGrant(capability, buyer.address, now) : undefined
  const chain = listing.deferred && exchange.config.chains.find(({ network }) => network === verified?.claim.network)
  const hold: Hold = {
    id: newId('chg', now),
    memo: listing.memo,
    credits: cost && bearer && creditClaim(bearer, service, cost.max),
    payment: verified && { ...verified.claim, deferUpTo: chain ? chain.maxDeferred : undefined },
    grant,
    uses,
    attempt: retry,
  }
  const { deferred } = await place(exchange, hold, verified)
  const permit = { charged: true, buyer: buyer?.address, voucher: bearer?.voucher.id, attempt: retry?.id, grant }
  return reserved(exchange, { hold, permit, cost, settler: verified?.settler, deferred, retry })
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
