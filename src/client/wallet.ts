import { payment } from '../rights/kinds/payment.js'
import type { PaymentProof } from '../rights/proof.js'
import type { Hex } from '../values/address.js'
import { type Account, walletRequired } from './account.js'
import type { PayableAsset } from './assets.js'
import { discard } from './body.js'
import type { Budget } from './budget.js'
import { type Call, idempotencyHeader, nameOf } from './call.js'
import { type Choice, choose } from './choice.js'
import { answerOf, type Credential, type Delivery, type Doubt, deliver, pause } from './delivery.js'
import { formatDollars } from './dollars.js'
import { type Authorization, authorize } from './eip3009.js'
import type { Line } from './line.js'
import { proverOf } from './prover.js'
import { receiptOf } from './receipt.js'
import { RecentCalls } from './recent-calls.js'
import { demandOf } from './refusal.js'
import { resumable } from './resumable.js'
import { type Spare, Spares, scopeOf } from './spares.js'
import type { HttpQuote } from './wires/http.js'

/** What a 402 asks for. */
type Demand = readonly HttpQuote[]

interface Payment {
  readonly authorization: Authorization
  readonly credential: Credential
  readonly scope: string
  /** Set when it was signed for an earlier call, which failed. */
  readonly spare: Spare | undefined
  doubt?: Doubt | undefined
}

const mostAsks = 8
const rememberedNonces = 10_000

// The wires' names for an authorization that has been or is being taken, and for one that never can be.
const taken = /_used|payment_in_progress|answer_not_stored/
const lapsed = /cancel|payment_expir|valid_before|invalid_challenge|challenge_expired/

/** Pays for calls. It signs at most once for each. */
export class Wallet {
  readonly #spares = new Spares()
  readonly #recent = new RecentCalls<Promise<Payment>>()
  /** The idempotency key of the call that each authorization bought. */
  readonly #bought = new WeakMap<Authorization, string>()
  /** Those of the latest challenges that were answered. */
  readonly #nonces = new Set<Hex>()

  constructor(
    private readonly line: Line,
    private readonly account: Pick<Account, 'address' | 'signTypedData'> | undefined,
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

  async #prove(call: Call, demand: Demand, cap: bigint, maySpare: boolean): Promise<Payment> {
    const choice = await this.#choose(call, demand, cap)
    let made: Payment | undefined
    const pay = async (): Promise<PaymentProof> => {
      made = await this.#sign(call, choice, maySpare)
      return { kind: 'payment', rail: choice.quote.wire, credential: made.credential[1] }
    }
    await payment([choice.quote.price]).prove(proverOf({ pay }))
    if (!made) throw new TypeError('A payment condition was proved without paying.')
    return made
  }

  /** Calls made at once may draw the same challenge, whose nonce pays for only one. The others ask for another. */
  async #choose(call: Call, demand: Demand, cap: bigint, asks = 0): Promise<Choice<HttpQuote>> {
    const choice = choose(nameOf(call), demand, this.assets, cap)
    const { nonce } = choice.quote
    if (!nonce) return choice
    if (this.#nonces.has(nonce) && asks < mostAsks) {
      await pause(Math.random() * 4 * 2 ** asks, call.init.signal)
      const response = answerOf(call, await deliver(this.line, call))
      const fresh = await demandOf(call, response)
      discard(response)
      if (fresh) return this.#choose(call, fresh, cap, asks + 1)
    }
    const [oldest] = this.#nonces.add(nonce)
    if (oldest && this.#nonces.size > rememberedNonces) this.#nonces.delete(oldest)
    return choice
  }

  async #sign(call: Call, { quote, asset, cost, lifetime }: Choice<HttpQuote>, maySpare: boolean): Promise<Payment> {
    const { account } = this
    if (!account) throw walletRequired(`${nameOf(call)} costs ${formatDollars(cost)}`)
    const spare = maySpare ? this.#spares.take(call, quote, lifetime) : undefined
    const sign = () => authorize(account, asset, quote.price, lifetime, quote.nonce)
    const authorization = spare?.authorization ?? (await this.budget.spend(cost, nameOf(call), sign))
    const credential: Credential =
      spare && quote.nonce
        ? spare.credential
        : [quote.header, quote.encode(quote.payment(authorization, call.idempotencyKey))]
    return { authorization, credential, spare, scope: scopeOf(call, quote) }
  }

  #record(call: Call, { authorization, credential, scope }: Payment, delivery: Delivery): void {
    const { response, doubt } = delivery
    if (response && !doubt && (response.status < 400 || receiptOf(response))) {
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
    this.#spares.add({ authorization, credential, scope, reason, doubted: doubt !== undefined })
  }
}

function failureOf({ response, reason }: Delivery): string {
  return response ? (reason ?? String(response.status)) : 'no answer'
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
