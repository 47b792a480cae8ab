import type { Checkout } from '../../ledger/card-checkout.js'
import { Checkouts } from '../../ledger/card-checkouts.js'
import type { Receipt } from '../../ledger/hold.js'
import type { Subject } from '../../rails/card/events.js'
import { isBooked, settleReturns } from '../../rails/card/returns.js'
import { type StripeAccount, StripeFailure } from '../../rails/card/stripe.js'
import { pause, repeat } from '../../values/clock.js'
import { messageOf, Problem } from '../../values/problem.js'
import type { Exchange } from '../exchange.js'
import { book } from './book.js'

type OnBooked = (sale: { memo: string; receipt: Receipt | undefined; seconds: number }) => void

const rivalWaits = 40
const rivalWait = 50
/** Stripe limits an account's requests, and the seller has other uses for them. */
const mostPerRound = 5

/** Keeps the ledger in step with Stripe. A webhook, a buyer and the clock all lead to the same `update`. */
export class Bookkeeper {
  readonly #exchange: Exchange
  readonly #stripe: StripeAccount
  readonly #checkouts: Checkouts
  readonly #onBooked: OnBooked

  constructor(exchange: Exchange, stripe: StripeAccount, onBooked: OnBooked) {
    this.#exchange = exchange
    this.#stripe = stripe
    this.#checkouts = new Checkouts(exchange.ledger.store)
    this.#onBooked = onBooked
  }

  /** Until the ledger closes, asks about checkouts whose webhooks may have been lost. */
  watch(): void {
    const { ledger } = this.#exchange
    const { closing } = ledger.store
    const round = async () => {
      for (let asked = 0; asked < mostPerRound && !closing.aborted; asked++) {
        const due = await this.#checkouts.takeDue(this.#stripe.network)
        if (!due) return
        await (due.session ? this.update(due) : this.#checkouts.giveUp(due.id))
      }
    }
    void repeat(ledger.sweepEvery, closing, round, (error) => closing.aborted || this.report(error))
  }

  /** Acts on a webhook. A refund can be heard of before its payment is, so Stripe is asked whose it is. */
  async hear({ by, id }: Subject): Promise<void> {
    const checkout = await this.#checkouts.find(by, id)
    if (checkout) return void (await this.update(checkout))
    const session = by === 'intent' && (await this.#stripe.sessionOf(id))
    if (session) await this.hear({ by: 'session', id: session })
  }

  /** Asks Stripe how a checkout stands, and does what follows. Any number of these may run at once, on any nodes. */
  async update(known: Checkout): Promise<Checkout> {
    const { ledger, log } = this.#exchange
    const { id, session } = known
    if (!session || known.network !== this.#stripe.network) return known
    const standing = await this.#stripe.standing(known, session)
    // First, so that a payment which has gone back never has a live voucher.
    if (standing.revoked) await this.#checkouts.revoke(known, standing.revoked)
    if (standing.state !== known.state) {
      await this.#checkouts.advance(id, standing.state, standing.intent)
      if (standing.state === 'mismatched') {
        log.error({ checkout: id, session }, 'a session was completed on other terms than its checkout: refund it')
      }
    }
    const checkout = await this.#booked(await this.#checkouts.reread(known))
    if (isBooked(checkout)) await settleReturns({ ledger, stripe: this.#stripe }, checkout, standing)
    return checkout
  }

  report(error: unknown): void {
    const said = error instanceof StripeFailure ? error.said : messageOf(error)
    this.#exchange.log.warn({ error: said }, 'a card checkout could not go on')
  }

  async #booked(first: Checkout): Promise<Checkout> {
    let checkout = first
    for (let waits = 0; checkout.state === 'paid' && !checkout.booked; ) {
      try {
        await this.#book(checkout)
      } catch (error) {
        const code = error instanceof Problem ? error.code : undefined
        if (code === 'trial_used') await this.#checkouts.revoke(checkout, code, { refund: true })
        else if (code !== 'payment_in_progress' && code !== 'payment_used') throw error
        else if (++waits <= rivalWaits) await pause(rivalWait)
        else throw beingBooked()
      }
      checkout = await this.#checkouts.reread(checkout)
    }
    return checkout
  }

  async #book(checkout: Checkout): Promise<void> {
    const start = performance.now()
    const receipt = await book(this.#exchange, checkout)
    const memo = `offer ${checkout.terms.capability.offer}`
    this.#exchange.log.info({ route: memo, checkout: checkout.id, receipt }, 'a card payment was booked')
    this.#onBooked({ memo, receipt, seconds: (performance.now() - start) / 1000 })
  }
}

export function beingBooked(): Problem {
  const detail = 'The payment has arrived and is being booked. Do not pay again: retry.'
  return new Problem(409, 'payment_in_progress', detail, { retryAfter: 1 })
}
