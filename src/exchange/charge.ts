import { attemptInProgress } from '../ledger/attempts.js'
import type { Receipt } from '../ledger/hold.js'
import { timeOf } from '../values/id.js'
import { Problem } from '../values/problem.js'
import { admit, type Clearance } from './admit.js'
import { identify, signerOf } from './buyer.js'
import { type Answer, type Call, discard, jsonAnswer, type Work } from './call.js'
import { Delivery, type Waiver } from './delivery.js'
import type { Applicant } from './examine.js'
import type { Exchange } from './exchange.js'
import type { Listing } from './listings.js'
import { atEndpoint } from './market/at-endpoint.js'
import { prepaid, type Reservation } from './reservation.js'
import { type Earlier, Retry } from './retry.js'

/** A call whose cost is held, and whose work may begin. */
export interface Admission {
  readonly hold: Reservation
  readonly retry: Retry | undefined
  /** What an earlier try left: its charge or its answer, never both. */
  readonly earlier: Earlier | undefined
  /** What the buyer is told if the service fails. */
  readonly waived: Waiver | undefined
}

const promptRetry = 300_000

/**
 * Runs `work` once it is paid for. Work that fails costs the buyer nothing.
 * Every call on every transport takes these two halves. A refusal is thrown as a `Problem`.
 */
export async function charge(exchange: Exchange, listing: Listing, call: Call, work: Work): Promise<Delivery> {
  const begun = await begin(exchange, listing, call)
  return begun instanceof Delivery ? begun : await finish(exchange, call, begun, work)
}

/** All that comes before the work. A call that was answered and charged before needs no more than this. */
export async function begin(
  exchange: Exchange,
  listed: Listing,
  call: Call,
  clearance?: Clearance,
): Promise<Admission | Delivery> {
  const listing = listed.endpoints ? atEndpoint(listed, listed.endpoints, call) : listed
  const buyer = clearance?.signer ? signerOf(clearance.signer) : await identify(exchange, listing, call)
  if (buyer?.tender?.errand) {
    const { headers, body } = await buyer.tender.errand()
    return new Delivery(exchange, call, jsonAnswer(body, headers), {})
  }
  const retry = Retry.of(exchange, call, buyer)
  const earlier = retry && (await retry.recall())
  if (earlier?.receipt && earlier.answer) {
    return new Delivery(exchange, call, earlier.answer, { receipt: earlier.receipt, replayed: true })
  }

  const applicant = { listing, call, buyer, retry }
  const receipt = earlier?.receipt
  const admitted = buyer?.bearer?.key.delegation === undefined ? admit : admitToppedUp
  const hold = await (receipt ? readmit(exchange, applicant, receipt) : admitted(exchange, applicant, clearance))
  if (call.caller.gone) {
    await hold.release()
    throw callerGone()
  }
  return { hold, retry, earlier, waived: buyer && !receipt ? { voucher: buyer.bearer?.voucher } : undefined }
}

/** The work, and then the capture or release of its hold. */
export async function finish(exchange: Exchange, call: Call, admission: Admission, work: Work): Promise<Delivery> {
  const { hold, retry, earlier, waived } = admission
  let answer: Answer
  try {
    // An offer's earlier answer names a voucher that was released with its hold.
    answer = (!hold.permit.grant && earlier?.answer) || (await work(hold.permit))
  } catch (error) {
    await hold.release()
    throw error
  }

  if (answer.status >= 400) {
    await hold.release()
    return new Delivery(exchange, call, answer, { waived })
  }
  try {
    if (!call.caller.gone) {
      const receipt = await hold.capture(answer)
      return new Delivery(exchange, call, answer, { receipt, retry, rerun: earlier?.receipt !== undefined })
    }
    await hold.release(answer)
    throw callerGone()
  } catch (error) {
    discard(answer)
    throw error
  }
}

/** A token that names a delegation gets one more try, once that has refilled its balance. */
async function admitToppedUp(exchange: Exchange, applicant: Applicant, clearance?: Clearance): Promise<Reservation> {
  const { listing, call, buyer } = applicant
  try {
    return await admit(exchange, applicant, clearance)
  } catch (error) {
    if (!(await exchange.topUps.mend(buyer?.bearer, error))) throw error
    return admit(exchange, { ...applicant, buyer: await identify(exchange, listing, call) }, clearance)
  }
}

async function readmit(
  exchange: Exchange,
  { listing, call, buyer, retry }: Applicant,
  receipt: Receipt,
): Promise<Reservation> {
  if (listing.capability.kind === 'voucher') {
    const detail = 'The voucher was issued, but its key was not kept. Prove your address to make a new key.'
    throw new Problem(410, 'answer_not_stored', detail, { receipt })
  }
  // A rerun checks no condition, so it must not let a buyer put work off until a right has ended.
  const now = exchange.now()
  const mayHaveEnded = listing.conditions.length > 0 || now >= (buyer?.bearer?.voucher.expiresAt ?? now + 1)
  if (mayHaveEnded && now > timeOf(receipt.id) + promptRetry) {
    const detail = 'This call was charged and its answer was lost, too long ago to work it again. Ask for a refund.'
    throw new Problem(410, 'answer_not_stored', detail, { receipt })
  }
  if (!buyer || !retry || !(await exchange.ledger.holds.reopen(receipt.id, retry.id))) throw attemptInProgress()
  const permit = { charged: true, buyer: buyer.address, voucher: buyer.bearer?.voucher.id, attempt: retry.id }
  return prepaid(exchange, receipt, permit, call, retry)
}

/** Nobody reads it; it names the outcome in logs and metrics. */
export function callerGone(): Problem {
  return new Problem(499, 'caller_gone', 'The caller hung up before the answer. Nothing was charged.')
}
