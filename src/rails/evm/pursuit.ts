import type { TransactionReceipt } from '../../chain/logs.js'
import type { Draft } from '../../chain/signer.js'
import type { Receipt } from '../../ledger/hold.js'
import { paymentReceipt } from '../../ledger/hold-steps.js'
import { holdExpired } from '../../ledger/holds.js'
import type { Payment, PaymentRecord } from '../../ledger/payments.js'
import type { Address } from '../../values/address.js'
import { pause, within } from '../../values/clock.js'
import { messageOf, Problem } from '../../values/problem.js'
import { settlementPending } from '../rail.js'
import { balanceCall } from './erc20.js'
import type { Order } from './order.js'
import { type Failure, refusal } from './refusal.js'
import { workable } from './simulate.js'
import type { Station } from './station.js'

interface PursuitParts extends Station {
  readonly signal: AbortSignal
  /** How long a transaction is waited for, before the chain is asked about the payment itself. */
  readonly patience: number
}

/** Nothing while the payment is open. */
type Outcome = Receipt | Problem | undefined

/** A payment that this many transactions have carried in vain goes alone, out of reach of any other payer. */
const mostShared = 2
const mostMined = 4
const longestBackOff = 30_000
const reviewDelay = 30_000
const longestUnreviewed = 3_600_000

/** One payment, followed to its end. It ends only on the chain's word, never on a timeout or on our own clock. */
export class Pursuit {
  readonly #parts: PursuitParts
  readonly #payment: Payment<Address>
  readonly #order: Order
  /** In lower case. */
  readonly #payer: Address
  readonly #started = performance.now()
  /** It waits in the batcher, or is in a transaction of this node's. */
  #underway = false
  /** Of the transactions that carried it, oldest first. */
  readonly #receipts: TransactionReceipt[] = []
  /** Transactions whose nonce was spent with no receipt to show for it. */
  #lost = 0

  constructor(parts: PursuitParts, payment: Payment<Address>, order: Order) {
    this.#parts = parts
    this.#payment = payment
    this.#order = order
    this.#payer = payment.payer.toLowerCase() as Address
  }

  /** `sent` says that an earlier transaction may have carried it. Throws the reason when it was not made. */
  async run(sent: boolean): Promise<Receipt> {
    const { wallets, signal, log } = this.#parts
    const gas = !sent && wallets.knownPlain(this.#payer) && !this.#looksExpired() && this.#order.sharedGas
    const step = (round: number) => {
      if (this.#payment.amount === 0n) return this.#book(undefined, this.#payment.fromBlock)
      return gas && round === 0 ? this.#send('add', { ...this.#order.call, gas }) : this.#investigate()
    }
    for (let round = gas ? 0 : 1; !signal.aborted; round++) {
      const outcome = await step(round).catch((error) => {
        log.debug({ payment: this.#payment.id, error: messageOf(error) }, 'a payment is still open')
      })
      if (outcome instanceof Problem) throw outcome
      if (outcome) return outcome
      if (round > 0) await pause(Math.min(1000, 25 * round), signal)
    }
    throw settlementPending()
  }

  /** A transaction that failed has published the signature, which anyone may submit until it expires. */
  async review(): Promise<void> {
    const { id } = this.#payment
    const fate = await this.#order.fate(this.#parts.chain)
    if (fate.is === 'paid') await this.#book(fate.transaction, fate.block)
    else
      await this.#parts.ledger.payments.review(
        id,
        ['open', 'unknown'].includes(fate.is) ? this.#nextReview() : undefined,
      )
  }

  #nextReview(): number {
    const now = this.#parts.now()
    return Math.min(Math.max(now, this.#order.expiresAt) + reviewDelay, now + longestUnreviewed)
  }

  /** The wait is bounded, since someone else may submit the payment while our own transaction is stuck. */
  async #send(how: 'add' | 'alone', draft: Draft): Promise<Outcome> {
    const { batcher, patience } = this.#parts
    const parcel = { ...draft, id: this.#payment.id, deadline: this.#order.expiresAt }
    this.#underway = true
    const landing = batcher[how](parcel)
      .then((receipt) => (receipt ? this.#receipts.push(receipt) : this.#lost++))
      .finally(() => {
        this.#underway = false
      })
    await within(patience, landing)
    return this.#bookReceipt()
  }

  /** One look at a payment that the usual way did not settle. */
  async #investigate(): Promise<Outcome> {
    const { ledger, chain, sender, patience } = this.#parts
    const { id, asset, fromBlock } = this.#payment
    const booked = await this.#bookReceipt()
    if (booked) return booked
    // Both are read before the chain: a transaction that had ended by then can no longer change what the chain says.
    const underway = this.#underway
    const record = await ledger.payments.get(id)
    if (!record) return holdExpired()
    if (record.state === 'settled') return paymentReceipt(record)
    if (record.state === 'failed') return refusal(record.reason as Failure)
    const inFlight = record.sentAs !== undefined && (await ledger.transactions.isOpen(record.sentAs))

    const fate = await this.#order.fate(chain)
    if (fate.is === 'paid') return this.#book(fate.transaction, fate.block)
    if (fate.is === 'cancelled') return this.#fail(record, 'payment_cancelled')
    if (fate.is === 'expired') return this.#fail(record, 'payment_expired')
    if (fate.is !== 'open' || underway || this.#looksExpired()) return undefined
    // A node that is behind says `open` of a payment that was made, and refuses one that is good.
    const known = Math.max(fromBlock, Number(this.#receipts.at(-1)?.blockNumber ?? 0))
    if (fate.block < known || fate.timestamp <= this.#order.validAfter) return undefined
    // A dead node's transaction may be stuck for good. The token takes a payment once, so sending it twice is safe.
    if (inFlight && (sender.carries(record.sentAs ?? '') || performance.now() - this.#started < patience)) {
      return undefined
    }

    const worthSending = this.#receipts.length < mostMined
    const draft = worthSending ? await workable(this.#parts, this.#order) : undefined
    if (draft) return this.#sendAgain(record, { ...draft, gas: draft.gas + draft.gas / 4n })
    // The token also refuses a payment that was made a moment ago, so only a refusal while it was unspent counts.
    if (inFlight || (worthSending && (await workable(this.#parts, this.#order, fate.block)))) {
      return undefined
    }
    const { results } = await chain.reader.latest([balanceCall(asset, this.#payer)])
    return this.#fail(record, BigInt(results[0] ?? 0) < record.amount ? 'insufficient_funds' : 'payment_rejected')
  }

  async #sendAgain({ sentAs }: PaymentRecord, draft: Draft): Promise<Outcome> {
    const { wallets, signal } = this.#parts
    // Nodes that disagree could have us send, at a cost, for as long as they do.
    if (this.#lost > 0) await pause(Math.min(longestBackOff, 25 * 2 ** this.#lost), signal)
    // If a batch left this payment out, the payer may have had a hand in that.
    if (sentAs) wallets.forget(this.#payer)
    const shared = this.#order.sharedGas && this.#receipts.length < mostShared && (await wallets.isPlain(this.#payer))
    return this.#send(shared ? 'add' : 'alone', draft)
  }

  /** By our clock. It is not worth sending then, but may have been made in time. */
  #looksExpired(): boolean {
    return this.#parts.now() >= this.#order.expiresAt
  }

  #bookReceipt(): Promise<Outcome> | undefined {
    const receipt = this.#receipts.at(-1)
    if (!receipt || !this.#order.paidIn(receipt.logs)) return undefined
    return this.#book(receipt.transactionHash, Number(receipt.blockNumber))
  }

  async #book(transaction: string | undefined, block: number): Promise<Outcome> {
    const { payments } = this.#parts.ledger
    const { id } = this.#payment
    const booked = await payments.settle({ id, transaction, block })
    if (booked) return booked
    // Another node booked it first, or its hold was released while someone else submitted it.
    const record = await payments.get(id)
    return record?.state === 'settled' ? paymentReceipt(record) : holdExpired()
  }

  async #fail(record: PaymentRecord, failure: Failure): Promise<Outcome> {
    const spendable = record.sentAs !== undefined && failure !== 'payment_cancelled' && failure !== 'payment_expired'
    const reviewAt = spendable ? this.#nextReview() : undefined
    if (!(await this.#parts.ledger.payments.fail(record, failure, reviewAt))) return undefined
    if (record.sentAs) this.#parts.wallets.forget(this.#payer)
    this.#parts.log.warn({ payment: record.id, payer: record.payer, reason: failure }, 'a payment failed')
    return refusal(failure)
  }
}
