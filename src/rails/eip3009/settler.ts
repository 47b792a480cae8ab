import { Batcher, type Parcel } from '../../chain/batcher.js'
import type { Chain } from '../../chain/chain.js'
import { quantity, RpcError } from '../../chain/rpc.js'
import type { Sender } from '../../chain/sender.js'
import type { Receipt } from '../../ledger/hold.js'
import { holdExpired, paymentReceipt } from '../../ledger/holds.js'
import type { Ledger } from '../../ledger/ledger.js'
import type { Payment, PaymentRecord } from '../../ledger/payments.js'
import type { Address } from '../../values/address.js'
import { type Clock, pause, repeat, within } from '../../values/clock.js'
import type { Log } from '../../values/log.js'
import { messageOf, Problem } from '../../values/problem.js'
import { type Settler, settlementPending } from '../rail.js'
import { balanceCall, expiryOf, fromEvidence, paidIn, type SignedAuthorization, transferCall } from './authorization.js'
import { fateOf } from './fate.js'
import { Wallets } from './wallets.js'

export const method = 'eip3009'

export interface Eip3009Parts {
  readonly chain: Chain
  readonly sender: Sender
  readonly ledger: Ledger
  readonly now: Clock
  readonly log: Log
}

/** Enough for USDC behind its proxy, with a payee whose balance is still zero. */
const transferGas = 110_000n
/** The most that the seller spends on a payment that runs the payer's own code. */
const mostGas = 500_000n
const mostSends = 3
const patience = 10_000

const failures = {
  payment_cancelled: 'The payer cancelled the payment, or spent its nonce on another transfer.',
  payment_expired: 'The payment expired before it could be settled.',
  insufficient_funds: 'The payer moved the funds away before the payment was settled.',
  payment_rejected: 'The token refused the transfer: the payer or the payee may be blocked, or the token paused.',
}
type Failure = keyof typeof failures

/** Settles EIP-3009 authorizations on one network. A payment ends only on the chain's word, never on a timeout. */
export class Eip3009Settler implements Settler {
  readonly timeout: number
  readonly wallets: Wallets
  readonly #parts: Eip3009Parts
  readonly #batcher: Batcher
  readonly #closing = new AbortController()
  readonly #tasks = new Set<Promise<unknown>>()

  constructor(parts: Eip3009Parts) {
    const { chain, sender, ledger } = parts
    this.#parts = parts
    this.timeout = chain.config.settleTimeout
    this.wallets = new Wallets(chain.rpc)
    this.#batcher = new Batcher(sender, chain.reader.multicall, (...marked) => ledger.payments.markSent(...marked))
  }

  settle(payment: Payment): Promise<Receipt> {
    return this.#follow(payment, false)
  }

  /** From now on, also finishes the payments that a dead node or an earlier run left open. */
  async adoptOrphans(): Promise<void> {
    const { ledger, chain } = this.#parts
    const adopt = async () => {
      for (const payment of await ledger.payments.adopt(chain.config.network, method)) {
        // The outcome is in the ledger, and nobody here waits for it.
        this.#follow(payment, payment.state === 'sent').catch(() => {})
      }
    }
    await adopt()
    void repeat(ledger.sweepEvery, this.#closing.signal, adopt, () => {})
  }

  /** Resolves when every payment that is open now has ended. */
  async idle(): Promise<void> {
    await Promise.allSettled(this.#tasks)
  }

  /** Open payments stay in the ledger, for the next node to finish. */
  stop(): void {
    this.#closing.abort()
  }

  /** The gas that a transfer takes now, or `undefined` when the token would refuse it. */
  async simulate(token: Address, authorization: SignedAuthorization): Promise<bigint | undefined> {
    const call = { ...transferCall(token, authorization), gas: quantity(mostGas) }
    try {
      const gas = BigInt(await this.#parts.chain.rpc.request<string>('eth_estimateGas', [call]))
      return gas > mostGas ? undefined : gas
    } catch (error) {
      if (error instanceof RpcError && error.reverted) return undefined
      throw error
    }
  }

  #follow(payment: Payment, sent: boolean): Promise<Receipt> {
    const task = this.#parts.ledger.payments.follow(payment.id, () => this.#pursue(payment, sent))
    this.#tasks.add(task)
    return task.finally(() => this.#tasks.delete(task))
  }

  async #pursue(payment: Payment, sent: boolean): Promise<Receipt> {
    const { log, now } = this.#parts
    const { signal } = this.#closing
    const authorization = fromEvidence(payment)
    const tries = { left: mostSends }
    const plain = !sent && this.wallets.knownPlain(authorization.from) && now() < expiryOf(authorization)
    for (let round = plain ? 0 : 1; !signal.aborted; round++) {
      const step =
        round === 0 ? this.#sendInBatch(payment, authorization) : this.#investigate(payment, authorization, tries)
      const outcome = await step.catch((error) => {
        log.debug({ payment: payment.id, error: messageOf(error) }, 'a payment is still open')
      })
      if (outcome instanceof Problem) throw outcome
      if (outcome) return outcome
      if (round > 0) await pause(Math.min(1000, 25 * round), signal)
    }
    throw settlementPending()
  }

  /**
   * The usual way. A payment that someone else submitted may be settled while our own transaction is stuck,
   * so the wait is bounded, and the chain is asked about the payment itself.
   */
  async #sendInBatch(payment: Payment, authorization: SignedAuthorization): Promise<Receipt | undefined> {
    const landing = this.#batcher.add(parcelOf(payment, authorization, transferGas))
    const receipt = await within(patience, landing)
    if (!receipt || !paidIn(receipt.logs, payment.asset, authorization)) return undefined
    return this.#book(payment, receipt.transactionHash, Number(receipt.blockNumber))
  }

  /** One look at a payment that the usual way did not settle. It yields nothing while the outcome is open. */
  async #investigate(payment: Payment, authorization: SignedAuthorization, tries: { left: number }) {
    const { ledger, chain } = this.#parts
    const record = await ledger.payments.get(payment.id)
    if (!record) return holdExpired()
    if (record.state === 'settled') return paymentReceipt(record)
    if (record.state === 'failed') return refusal(record.reason as Failure)
    // Read before the chain: a transaction that was closed by then can no longer change what the chain says.
    const inFlight = record.sentAs !== undefined && (await ledger.transactions.isOpen(record.sentAs))
    const ask = () => fateOf(chain, payment.asset, authorization, payment.fromBlock)
    const fate = await ask()
    if (fate.is === 'paid') return this.#book(payment, fate.transaction, fate.block)
    if (fate.is === 'cancelled') return this.#fail(record, 'payment_cancelled')
    if (fate.is === 'expired') return this.#fail(record, 'payment_expired')
    if (fate.is === 'unknown' || inFlight) return undefined

    // Nothing of ours is on its way. If a batch left this payment out, the payer may have had a hand in that.
    if (record.sentAs) this.wallets.forget(authorization.from)
    const expired = this.#parts.now() >= expiryOf(authorization)
    const gas = tries.left > 0 && !expired ? await this.simulate(payment.asset, authorization) : undefined
    if (gas !== undefined) {
      const parcel = parcelOf(payment, authorization, gas + gas / 4n)
      // An error leaves the try unspent: the next round finds out whether the transaction was recorded.
      await within(patience, this.#batcher.alone(parcel))
      tries.left--
      return undefined
    }
    const { results } = await chain.reader.latest([balanceCall(payment.asset, payment.payer)])
    // The token also refuses a payment that was made a moment ago.
    if ((await ask()).is !== 'open') return undefined
    if (expired) return this.#fail(record, 'payment_expired')
    return this.#fail(record, BigInt(results[0] ?? 0) < payment.amount ? 'insufficient_funds' : 'payment_rejected')
  }

  async #book(payment: Payment, transaction: string, block: number): Promise<Receipt> {
    const booked = await this.#parts.ledger.payments.settle({ id: payment.id, transaction, block })
    if (booked) return booked
    // Another node booked it first, or its hold was released while someone else submitted it.
    const record = await this.#parts.ledger.payments.get(payment.id)
    if (record?.state !== 'settled') throw holdExpired()
    return paymentReceipt(record)
  }

  async #fail(payment: PaymentRecord, failure: Failure): Promise<Problem | undefined> {
    if (!(await this.#parts.ledger.payments.fail(payment, failure))) return undefined
    this.#parts.log.warn({ payment: payment.id, payer: payment.payer, reason: failure }, 'a payment failed')
    return refusal(failure)
  }
}

function parcelOf(payment: Payment, authorization: SignedAuthorization, gas: bigint): Parcel {
  return { ...transferCall(payment.asset, authorization), id: payment.id, gas, deadline: expiryOf(authorization) }
}

export function refusal(failure: Failure): Problem {
  return new Problem(402, failure, `${failures[failure]} Nothing was charged: sign a new payment.`)
}
