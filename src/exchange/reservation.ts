import type { Hold, Receipt } from '../ledger/hold.js'
import { holdExpired } from '../ledger/holds.js'
import { type Settler, settlementPending } from '../rails/rail.js'
import { within } from '../values/clock.js'
import { flooredUnits } from '../values/money.js'
import type { Meter } from '../values/network.js'
import { Problem } from '../values/problem.js'
import type { Answer, Call, Permit } from './call.js'
import type { Exchange } from './exchange.js'
import type { Retry } from './retry.js'

/** Value reserved for one call. Exactly one of `capture` and `release` is called. */
export interface Reservation {
  readonly permit: Permit
  /** What `reserved` made it from. */
  readonly terms?: Terms
  /** Resolves once the charge is durable. When it throws, the answer must not leave. */
  capture(answer: Answer): Promise<Receipt | undefined>
  /** `undelivered` is a good answer that nobody was there to take. It is kept, so a retry need not redo the work. */
  release(undelivered?: Answer): Promise<void>
}

/** A right with no conditions costs nothing. */
export const noReservation: Reservation = {
  permit: { charged: false },
  capture: async () => undefined,
  release: async () => {},
}

/** A payment that expires sooner than this after the work is settled before its answer, or it might never be. */
const deferralMargin = 30_000

export interface Terms {
  readonly hold: Hold
  readonly permit: Permit
  readonly cost: { readonly min: bigint; readonly max: bigint } | undefined
  /** Present when the payment can be settled for less than it holds. */
  readonly meter: Meter | undefined
  readonly settler: Settler | undefined
  readonly deferred: boolean
  readonly retry: Retry | undefined
}

export function reserved({ ledger, now }: Exchange, terms: Terms): Reservation {
  const { permit, cost, meter, settler, deferred, retry } = terms
  const { id } = terms.hold

  /** The hold, with its payment lowered to what the service says the call cost. */
  async function metered(held: Hold, { price }: Answer): Promise<Hold> {
    if (!meter || !held.payment) return held
    const amount = clamp(price && flooredUnits(price, meter), { min: meter.min, max: held.payment.amount })
    if (amount < held.payment.amount && !(await ledger.payments.lower(id, amount))) throw holdExpired()
    return { ...held, payment: { ...held.payment, amount } }
  }

  async function capture(answer: Answer): Promise<Receipt> {
    const hold = meter ? await metered(terms.hold, answer) : terms.hold
    const payment = hold.payment && { ...hold.payment, id, fromBlock: hold.payment.funds.block }
    const memory = retry?.memory(id, answer)
    if (!payment || !settler || (deferred && payment.expiresAt > now() + deferralMargin)) {
      const receipt = await ledger.holds.capture({ hold, credits: cost ? clamp(answer.cost, cost) : 0n, memory })
      // The settler logs a failure, and the ledger keeps it against the payer.
      if (payment) settler?.settle(payment).catch(() => {})
      return receipt
    }
    // The answer is stored before the money moves, so that a crash between the two loses neither.
    if (memory) await ledger.attempts.remember(memory)
    const receipt = await within(settler.timeout, settler.settle(payment))
    if (receipt) return receipt
    if (!(await ledger.holds.release(id))) throw settlementPending()
    const detail =
      'The payment could not be sent in time, and nothing was charged. Retry with the same payment and key.'
    throw new Problem(503, 'chain_unavailable', detail, { retryAfter: 1 })
  }

  // A release that cannot be written leaves an orphan, which is released when its lease ends.
  const release = () => ledger.holds.release(id).then(ignore, ignore)

  return {
    permit,
    terms,
    capture: (answer) =>
      capture(answer).catch(async (error) => {
        await release()
        throw error
      }),
    async release(undelivered) {
      if (retry && undelivered) await ledger.attempts.remember(retry.memory(id, undelivered)).catch(ignore)
      await release()
    },
  }
}

/** A call that was charged, whose answer was neither delivered nor kept. Its work is done again, free. */
export function prepaid({ ledger }: Exchange, receipt: Receipt, permit: Permit, call: Call, retry: Retry): Reservation {
  const { id } = receipt
  return {
    permit,
    capture: async () => receipt,
    async release(undelivered) {
      if (undelivered) await ledger.attempts.remember(retry.memory(id, undelivered)).catch(ignore)
      await ledger.holds
        .end({ id, outcome: call.caller.gone ? 'abandoned' : 'failed', unstored: retry.id })
        .catch(ignore)
    },
  }
}

/** A service that names no cost is taken at its cheapest. */
function clamp(reported: bigint | undefined, { min, max }: { min: bigint; max: bigint }): bigint {
  if (reported === undefined || reported < min) return min
  return reported > max ? max : reported
}

function ignore(): void {}
