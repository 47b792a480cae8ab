import type { Receipt } from '../../ledger/hold.js'
import { Problem } from '../../values/problem.js'
import type { Answer, Caller, Permit, Stream, Work } from '../call.js'
import { type Admission, begin, finish } from '../charge.js'
import { Delivery, type Waiver } from '../delivery.js'
import type { Listing } from '../listings.js'
import type { OpenExchange } from '../open.js'
import { prepaid, reserved, type Terms } from '../reservation.js'
import { Retry } from '../retry.js'
import type { WholeAnswer } from '../seal.js'
import { type DirectRequest, directCall } from './direct-call.js'
import { type Handle, Handles } from './handles.js'
import type { Ticket } from './issuer.js'

interface Remote {
  readonly request: DirectRequest
  readonly retryKey: string | undefined
  readonly workTime: number
}

/** A call whose work is running at its API. It has a hold, or else the charge that it is a rerun for. */
interface Working extends Remote {
  readonly permit: Permit
  readonly basis: Pick<Terms, 'hold' | 'cost' | 'meter' | 'deferred'> | { readonly receipt: Receipt }
  readonly waived: Waiver | undefined
}

/** A call that is charged, whose answer is leaving its API. */
interface Leaving extends Remote {
  readonly receipt: Receipt
  readonly rerun: boolean
  readonly stored: boolean
}

/** The body of an answer that stays at its API. */
export const elsewhere: Stream = Object.freeze({ async *[Symbol.asyncIterator]() {}, cancel() {} })

/** The halves of `charge`, for work that runs in another process. Any node can take each step. */
export class RemoteCharges {
  readonly working: Handles<Working>
  readonly leaving: Handles<Leaving>
  readonly #exchange: OpenExchange

  constructor(exchange: OpenExchange) {
    this.working = new Handles(exchange, 'work')
    this.leaving = new Handles(exchange, 'delivery')
    this.#exchange = exchange
  }

  /** Yields a stored answer, or leave to do the work. `listing` is without the conditions that the ticket cleared. */
  async begin(listing: Listing, { request, proofs, clearance }: Ticket, caller: Caller) {
    const call = directCall(request, caller, proofs)
    const begun = await begin(this.#exchange, listing, call, clearance)
    if (begun instanceof Delivery) return begun
    const { hold, retry, earlier, waived } = begun
    const { answer, receipt } = earlier ?? {}
    if (answer) return finish(this.#exchange, call, begun, async () => answer)
    try {
      if (receipt && !request.realm && mayHaveCostMore(listing, receipt)) {
        const detail = 'This call was charged, and its answer was not kept. Use a new key to call again.'
        throw new Problem(410, 'answer_not_stored', detail, { receipt })
      }
      const { permit, terms } = hold
      const basis: Working['basis'] | undefined = terms
        ? { hold: terms.hold, cost: terms.cost, meter: terms.meter, deferred: terms.deferred }
        : receipt && { receipt }
      if (!basis) throw new TypeError('A token was redeemed with no hold.')
      const { workTime } = listing
      const state = { request, retryKey: retry?.key, workTime, permit, basis, waived }
      return {
        permit,
        rerun: receipt !== undefined,
        handle: await this.working.give('hold' in basis ? basis.hold.id : basis.receipt.id, workTime, state),
      }
    } catch (error) {
      await hold.release()
      throw error
    }
  }

  /** Captures or releases by what `work` yields. A charge comes with the handle that `end` takes. */
  async finish(handle: Handle<Working>, caller: Caller, work: Work) {
    const { request, retryKey, workTime, permit, basis, waived } = handle.state
    const exchange = this.#exchange
    const { call, retry } = this.#resume(handle.state, caller)
    let admission: Admission
    if ('hold' in basis) {
      const { payment } = basis.hold
      const settler = payment && exchange.rails.settlerOf(payment)
      if (payment && !settler) throw new TypeError(`This node takes no payments on ${payment.network}.`)
      admission = { hold: reserved(exchange, { ...basis, permit, settler, retry }), retry, earlier: undefined, waived }
    } else {
      if (!retry) throw new TypeError('A rerun has no idempotency key.')
      admission = { hold: prepaid(exchange, basis.receipt, permit, call, retry), retry, earlier: basis, waived }
    }
    await this.working.take(handle)
    const delivery = await finish(exchange, call, admission, work)
    const { receipt, replayed: rerun } = delivery
    if (!receipt) return { delivery }
    const state = { request, retryKey, workTime, receipt, rerun, stored: await delivery.keep() }
    // The charge stands, so the answer leaves even with no handle. It is then listed as owed.
    return { delivery, handle: await this.leaving.give(receipt.id, workTime, state).catch(() => undefined) }
  }

  /** For an answer that is still leaving. */
  async extend(handle: Handle<Leaving>): Promise<string> {
    await this.leaving.take(handle)
    return this.leaving.give(handle.hold, handle.state.workTime, handle.state)
  }

  /** Records how an answer left. `streamed` is all of a stream, to keep for a retry. */
  async end(handle: Handle<Leaving>, caller: Caller, outcome: 'delivered' | 'left' | 'lost', streamed?: WholeAnswer) {
    const { receipt, rerun, stored } = handle.state
    const { call, retry } = this.#resume(handle.state, caller)
    const answer: Answer = streamed ?? { status: 200, headers: {}, body: elsewhere }
    const delivery = new Delivery(this.#exchange, call, answer, { receipt, retry, rerun })
    await this.leaving.take(handle)
    delivery.sentElsewhere(outcome, stored || (await delivery.keep(streamed?.body)))
  }

  #resume({ request, retryKey }: Remote, caller: Caller) {
    const call = directCall(request, caller)
    return { call, retry: retryKey === undefined ? undefined : Retry.resume(this.#exchange, call, retryKey) }
  }
}

/** A buyer could report the least cost and a lost answer itself, and then have dearer work done as a free rerun. */
function mayHaveCostMore({ credits: cost, prices }: Listing, { credits, payment }: Receipt): boolean {
  if (payment)
    return prices.some(
      ({ network, amount, meter }) => meter && network === payment.network && BigInt(payment.amount) < amount,
    )
  if (!cost || !credits || cost.min === cost.max) return false
  const counted = credits.remaining !== undefined || credits.keyRemaining !== undefined
  return counted && BigInt(credits.charged) < cost.max
}
