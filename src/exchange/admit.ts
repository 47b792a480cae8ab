import { creditClaim } from '../ledger/credits.js'
import { Shortfall } from '../ledger/funds.js'
import type { Hold } from '../ledger/hold.js'
import type { Verified } from '../rails/rail.js'
import type { Use } from '../rights/condition.js'
import type { Account } from '../values/address.js'
import { pause } from '../values/clock.js'
import { newId } from '../values/id.js'
import { Problem } from '../values/problem.js'
import { type Applicant, examine } from './examine.js'
import type { Exchange } from './exchange.js'
import { prepareGrant } from './grant.js'
import { requestName } from './quote.js'
import { noReservation, type Reservation, reserved } from './reservation.js'

const mostRecounts = 3
const turnEvery = 25

/** What was established when a call's token was issued, from proofs that the call itself does not carry. */
export interface Clearance {
  /** The buyer, if a signature was all that named them. */
  readonly signer: Account | undefined
  /** What those proofs use up, and the token itself. Absent when it may only collect what was charged before. */
  readonly uses: readonly Use[] | undefined
}

/** Verifies the buyer's right to the listing, and holds what it costs. Throws the reason for a refusal. */
export async function admit(exchange: Exchange, applicant: Applicant, clearance?: Clearance): Promise<Reservation> {
  if (clearance && !clearance.uses) {
    throw new Problem(401, 'token_invalid', 'This token only collects an earlier answer, which is gone. Get a new one.')
  }
  const { listing, buyer, retry } = applicant
  const { capability } = listing
  const { finding, verified } = await examine(exchange, applicant)
  const uses = clearance?.uses ? [...clearance.uses, ...(finding.uses ?? [])] : finding.uses
  // A seller's own code reports on a hold, even one of nothing.
  if (!buyer && !uses && !applicant.call.realm) return noReservation

  const now = exchange.now()
  const bearer = buyer?.bearer
  const cost = finding.cost?.kind === 'credits' ? finding.cost : undefined
  const service = capability.kind === 'route' ? capability.service : ''
  const grant = buyer && capability.kind === 'voucher' ? prepareGrant(capability, buyer.address, now) : undefined
  const deferUpTo = listing.deferred ? verified?.maxDeferred : undefined
  // Signing in is free, and must not put off the end of what was paid for.
  const resource = listing.signIn !== undefined && verified?.claim.amount ? requestName(applicant.call) : undefined
  const hold: Hold = {
    id: newId('chg', now),
    memo: listing.memo,
    credits: cost && bearer && creditClaim(bearer, service, cost.max),
    payment: verified && { ...verified.claim, deferUpTo, resource },
    grant,
    uses,
    attempt: retry,
  }
  const { deferred } = await (verified?.confirm ? takeTurn(exchange, hold, verified) : place(exchange, hold, verified))
  const permit = { charged: true, buyer: buyer?.address, voucher: bearer?.voucher.id, attempt: retry?.id, grant }
  return reserved(exchange, { hold, permit, cost, meter: verified?.meter, settler: verified?.settler, deferred, retry })
}

/** A payer who looks short may have payments that are mined but not yet booked, and so are counted twice. */
async function place(exchange: Exchange, first: Hold, verified: Verified | undefined) {
  const asked = new Set<string>()
  for (let hold = first, recounts = 0; ; recounts++) {
    try {
      return await exchange.ledger.holds.place(hold)
    } catch (error) {
      if (!(error instanceof Shortfall) || !verified?.recount || !hold.payment || recounts === mostRecounts) throw error
      if (error.doubtful.every((claim) => asked.has(claim))) throw error
      for (const claim of error.doubtful) asked.add(claim)
      hold = { ...hold, payment: { ...hold.payment, funds: await verified.recount([...asked]) } }
    }
  }
}

/** A payer whose balance is only vouched for has one call in flight at a time, and is vouched for in its turn. */
async function takeTurn({ ledger }: Exchange, hold: Hold, verified: Verified) {
  for (const end = performance.now() + verified.settler.timeout; performance.now() < end; await pause(turnEvery)) {
    const placed = await ledger.holds.place(hold).catch((error) => {
      if (!(error instanceof Shortfall)) throw error
    })
    if (!placed) continue
    await verified.confirm?.().catch(async (error) => {
      await ledger.holds.release(hold.id)
      throw error
    })
    return placed
  }
  const detail = 'Another call of this payer is still in flight. Nothing was charged: retry with the same payment.'
  throw new Problem(409, 'payer_in_progress', detail, { retryAfter: 1 })
}
