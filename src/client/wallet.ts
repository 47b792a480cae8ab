import { payment } from '../rights/kinds/payment.js'
import type { PaymentProof } from '../rights/proof.js'
import type { Price } from '../values/network.js'
import { Problem } from '../values/problem.js'
import { type Account, walletRequired } from './account.js'
import { assetOf, costOf, type PayableAsset } from './assets.js'
import { discard } from './body.js'
import type { Budget } from './budget.js'
import { type Call, idempotencyHeader, nameOf } from './call.js'
import { answerOf, type Credential, type Delivery, type Doubt, deliver } from './delivery.js'
import { formatDollars } from './dollars.js'
import { type Authorization, authorize } from './eip3009.js'
import type { Line } from './line.js'
import { printable } from './printable.js'
import { proverOf } from './prover.js'
import { receiptOf } from './receipt.js'
import { RecentCalls } from './recent-calls.js'
import { reasonOf } from './refusal.js'
import { resumable } from './resumable.js'
import { type Spare, Spares } from './spares.js'
import { readWires } from './wires/index.js'
import type { Quote, Wire } from './wires/wire.js'

/** What a 402 asks for. */
export interface Demand {
  readonly wire: Wire
  readonly quotes: readonly Quote[]
}

interface Payment {
  readonly authorization: Authorization
  readonly credential: Credential
  /** Set when it was signed for an earlier call, which failed. */
  readonly spare: Spare | undefined
  doubt?: Doubt | undefined
}

/** In seconds: the longest that a seller may sit on an authorization, whatever it asks for. */
const longestLifetime = 600

// Scrip's and x402's names for an authorization that has been or is being taken, and for one that never can be.
const taken = /_used|payment_in_progress|answer_not_stored/
const lapsed = /cancel|payment_expir|valid_before/

export function demandOf(response: Response): Demand | undefined {
  if (response.status !== 402) return undefined
  return readWires((wire) => {
    const quotes = wire.quotes(response)
    return quotes && { wire, quotes }
  })
}

/** Pays for calls. It signs at most once for each. */
export class Wallet {
  readonly #spares = new Spares()
  readonly #recent = new RecentCalls<Promise<Payment>>()
  /** The idempotency key of the call that each authorization bought. */
  readonly #bought = new WeakMap<Authorization, string>()

  constructor(
    private readonly line: Line,
    private readonly account: Account | undefined,
    private readonly assets: readonly PayableAsset[],
    private readonly budget: Budget,
  ) {}

  /** Whether this call, under its idempotency key, already has a payment. */
  hasPaid(call: Call): boolean {
    return this.#recent.get(call) !== undefined
  }

  async pay(call: Call, demand: Demand, cap: bigint, maySpare = true): Promise<Response> {
    const earlier = this.#recent.get(call)
    const payment = await (earlier ?? this.#begin(call, demand, cap, maySpare))
    if ((this.#bought.get(payment.authorization) ?? call.idempotencyKey) !== call.idempotencyKey) {
      // Another call has since been paid with it, so this one never was.
      if (this.#recent.get(call) === earlier) this.#recent.delete(call)
      return this.pay(call, demand, cap, maySpare)
    }
    this.#spares.withdraw(payment.authorization)
    const delivery = await deliver(this.line, call, payment.credential, payment.doubt)
    payment.doubt = delivery.doubt
    if (earlier || !isStale(call, payment, delivery)) {
      this.#record(call, payment, delivery)
      return resumable(this.line, call, payment.credential, answerOf(call, delivery))
    }
    discard(delivery.response)
    this.#recent.delete(call)
    return this.pay(call, demand, cap, false)
  }

  #begin(call: Call, demand: Demand, cap: bigint, maySpare: boolean): Promise<Payment> {
    const begun = this.#prove(call, demand, cap, maySpare)
    this.#recent.set(call, begun)
    begun.catch(() => this.#recent.delete(call))
    return begun
  }

  async #prove(call: Call, { wire, quotes }: Demand, cap: bigint, maySpare: boolean): Promise<Payment> {
    let funds: Pick<Payment, 'authorization' | 'spare'> | undefined
    const pay = async (prices: readonly Price[]): Promise<PaymentProof> => {
      const asked = quotes.filter((quote) => prices.includes(quote.price))
      const { quote, asset, cost } = this.#choose(call, asked, cap)
      const { account } = this
      if (!account) throw walletRequired(`${nameOf(call)} costs ${formatDollars(cost)}`)
      const lifetime = Math.min(Math.ceil(quote.lifetime), longestLifetime)
      const spare = maySpare ? this.#spares.take(call, quote.price, lifetime) : undefined
      const sign = () => authorize(account, asset, quote.price, lifetime)
      funds = { authorization: spare?.authorization ?? (await this.budget.spend(cost, nameOf(call), sign)), spare }
      return quote.proof(funds.authorization, call.idempotencyKey)
    }
    const proof = (await payment(quotes.map((quote) => quote.price)).prove(proverOf({ pay }))) as PaymentProof
    if (!funds) throw new TypeError('A payment condition was proved without paying.')
    return { ...funds, credential: [wire.paymentHeader, proof.credential] }
  }

  /** The seller's first price that is in a token of the buyer's and within the cap. */
  #choose(call: Call, quotes: readonly Quote[], cap: bigint) {
    const payable = quotes.flatMap((quote) => {
      const asset = assetOf(quote.price, this.assets)
      return asset ? { quote, asset, cost: costOf(quote.price.amount, asset) } : []
    })
    const choice = payable.find(({ cost }) => cost <= cap)
    if (choice) return choice
    if (payable.length === 0) {
      const tokens = quotes.map(({ price }) => `${price.asset} on ${price.network}`).join(', ')
      const detail = tokens
        ? `takes only ${printable(tokens)}. The buyer pays in USDC and in its listed assets, on its networks.`
        : 'takes no payment by EIP-3009, which is how this buyer pays.'
      throw new Problem(402, 'no_payable_price', `${nameOf(call)} ${detail}`)
    }
    const least = payable.reduce((a, b) => (a.cost <= b.cost ? a : b)).cost
    const detail = `costs ${formatDollars(least)}, over the cap of ${formatDollars(cap)}. Raise the cap to pay it.`
    throw new Problem(402, 'over_cap', `${nameOf(call)} ${detail}`)
  }

  #record(call: Call, { authorization }: Payment, delivery: Delivery): void {
    const { response, doubt } = delivery
    if (response && (response.status < 400 || receiptOf(response))) {
      this.#bought.set(authorization, call.idempotencyKey)
      this.budget.redeemed(authorization)
      // Nobody can repeat a call whose key they never saw.
      if (!call.headers.has(idempotencyHeader)) this.#recent.delete(call)
      return
    }
    if (this.#bought.has(authorization)) return
    const reason = failureOf(delivery)
    if (!doubt && !taken.test(reason)) this.#recent.delete(call)
    if (doubt === 'pending' || taken.test(reason) || lapsed.test(reason)) return
    this.#spares.add({ authorization, origin: call.url.origin, reason, doubted: doubt !== undefined })
  }
}

function failureOf({ response, problem }: Delivery): string {
  return response ? (reasonOf(response, problem) ?? String(response.status)) : 'no answer'
}

/** Whether a spare turned out to be no good, so that the call needs a payment of its own. */
function isStale(call: Call, { spare }: Payment, delivery: Delivery): boolean {
  const { response, doubt } = delivery
  if (!spare || doubt || !response || ![402, 409].includes(response.status) || receiptOf(response)) return false
  const reason = failureOf(delivery)
  if (taken.test(reason) || lapsed.test(reason)) return true
  // A refusal that is new, and that we cannot read, may mean the same. It may also have come after the work.
  return response.status === 402 && call.repeatable && reason !== spare.reason && !reason.includes('insufficient')
}
