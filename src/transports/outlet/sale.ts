import type { Call } from '../../exchange/call.js'
import { Delivery } from '../../exchange/delivery.js'
import type { Exchange } from '../../exchange/exchange.js'
import type { Listing } from '../../exchange/listings.js'
import { type DirectRequest, directCall } from '../../exchange/tokens/direct-call.js'
import type { Counter, Party } from '../http/counter.js'
import { readIdempotencyKey, readProofs } from '../http/credentials.js'
import type { CheckedOrder } from './listing.js'
import type { Reply } from './outlet.js'
import { problemReply } from './reply.js'

export interface SaleParts {
  readonly exchange: Exchange
  readonly counter: Counter
}

/** One order at the counter. It is refused, answered and counted as a request to the gateway would be. */
export class Sale {
  readonly caller = { gone: false, onGone() {} }
  readonly #parts: SaleParts
  readonly #listing: Listing
  readonly #party: Party
  #call: Call | undefined

  constructor(parts: SaleParts, listing: Listing, { client, headers }: CheckedOrder) {
    this.#parts = parts
    this.#listing = listing
    this.#party = { client, startedAt: performance.now(), request: { headers } }
  }

  /** Reads the credentials and takes the first step. What that throws becomes the answer. */
  async open<Step>(
    unkeyed: Omit<DirectRequest, 'idempotencyKey'>,
    step: (call: Call, request: DirectRequest) => Promise<Delivery | Step>,
  ): Promise<{ answer: Reply } | Exclude<Step, Delivery>> {
    const { exchange, counter } = this.#parts
    const {
      client,
      request: { headers },
    } = this.#party
    try {
      const request = { ...unkeyed, idempotencyKey: readIdempotencyKey(headers) }
      this.#call = directCall(request, this.caller, readProofs(headers, exchange.rails.all))
      const barred = this.#paying && counter.throttle.check('failure', client)
      if (barred) throw barred
      const begun = await step(this.#call, request)
      if (!(begun instanceof Delivery)) return begun as Exclude<Step, Delivery>
      const { status, body } = begun.answer
      const answer = {
        status,
        headers: await this.headersOf(begun),
        body: Buffer.isBuffer(body) ? body : Buffer.alloc(0),
      }
      // It counts as delivered once its seller has it.
      begun.sentElsewhere('delivered', true)
      return { answer }
    } catch (error) {
      return { answer: await this.refuse(error) }
    }
  }

  headersOf(delivery: Delivery) {
    const { counter } = this.#parts
    counter.tally(this.#party, this.#listing, delivery, this.#paying)
    return counter.headersOf(delivery, this.#call?.url ?? '')
  }

  async refuse(error: unknown): Promise<Reply> {
    const { problem, headers } = await this.#parts.counter.decline(this.#party, error, this.#listing, this.#call)
    return problemReply(problem, headers)
  }

  get #paying(): boolean {
    return this.#call?.proofs.some(({ kind }) => kind === 'payment') ?? false
  }
}
