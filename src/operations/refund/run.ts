import type { Chain } from '../../chain/chain.js'
import { receiptOf } from '../../chain/logs.js'
import type { Bought, RefundRecord, Refunds, Repayment } from '../../ledger/refunds.js'
import { orderOf } from '../../rails/eip3009/order.js'
import type { Address } from '../../values/address.js'
import { pause, within } from '../../values/clock.js'
import { Problem } from '../../values/problem.js'
import { knownFate, methodOf } from '../methods.js'
import type { Tool } from '../tool.js'
import { checkChannelCall } from './channel-call.js'
import { findRefund, type Repayable, refundableAsset, refundOf, signRefund } from './repayment.js'
import type { Till } from './till.js'

export interface Repaid {
  readonly wallet: Address
  readonly transaction: string
  /** This run sent it. */
  readonly sent: boolean
}

interface Parts extends Tool {
  readonly refunds: Refunds
  readonly chain: Chain
  readonly till: () => Promise<Till>
}

const pollEvery = 100
/** An authorization that ends sooner than this may not reach a block in time. */
const expiryMargin = 60_000

/**
 * One payment's way back. At any moment the ledger holds the one authorization that could still pay it. That gives
 * way to another wallet's only once the chain says it never can, and to the same wallet's at any time.
 */
export class RefundRun {
  readonly #parts: Parts
  readonly #bought: Bought
  readonly #payment: Repayable
  #promised = false
  #sent = false

  constructor(parts: Parts, bought: Bought, payment: Repayable) {
    this.#parts = parts
    this.#bought = bought
    this.#payment = payment
  }

  /** Throws if the refund could not be made, before the buyer has lost anything by it. */
  async check(): Promise<void> {
    const { chain, refunds, ledger } = this.#parts
    const { shows } = await methodOf(this.#payment)
    const { transaction } = this.#payment
    const receipt = shows && transaction ? await receiptOf(chain.rpc, transaction) : undefined
    // A payment that a facilitator settled was verified at no known block.
    const payment = {
      ...this.#payment,
      fromBlock: Math.min(this.#payment.fromBlock, Number(receipt?.blockNumber ?? Infinity)),
    }
    refundableAsset(chain, payment)
    if (shows && !(receipt && (await shows(receipt, payment, chain)))) {
      const detail = `The chain does not show the payment ${payment.id}, so it is not repaid. Run scrip audit.`
      throw new Problem(409, 'payment_not_on_chain', detail)
    }
    // A ledger that was restored from a backup has forgotten its later refunds.
    const earlier = await findRefund(chain, payment)
    if (earlier) {
      const outcome = await knownFate(chain, orderOf, refundOf(payment, earlier))
      if (outcome.is !== 'paid') throw this.#pending()
      await refunds.book(this.#bought, payment, { ...earlier, ...outcome })
    } else if (!(await refunds.get(payment.id))) {
      await checkChannelCall(ledger, chain, payment.id)
      // A run beside this one may have just spent the wallet's last funds on this very refund.
      await this.#promise().catch(async (error) => (await refunds.get(payment.id)) ?? Promise.reject(error))
    }
  }

  async finish(): Promise<Repaid> {
    const { chain, refunds, settings } = this.#parts
    // A dead run's transaction is taken over only when its lease has ended.
    const end = performance.now() + settings.lease + chain.config.settleTimeout
    for (;;) {
      const record = await refunds.get(this.#payment.id)
      if (record?.transaction) return { wallet: record.wallet, transaction: record.transaction, sent: this.#sent }
      if (performance.now() > end) throw this.#pending()
      if (record) await this.#advance(record, end)
      else await refunds.open(this.#bought, await this.#sign())
    }
  }

  async #advance(record: RefundRecord, end: number): Promise<void> {
    const { chain, refunds, ledger, now } = this.#parts
    const payment = this.#payment
    const order = orderOf(refundOf(payment, record))
    // Read before the chain: a transaction that was closed by then can no longer change what the chain says.
    const inFlight = record.sentAs !== undefined && (await ledger.transactions.isOpen(record.sentAs))
    const outcome = await order.fate(chain)
    if (outcome.is === 'paid') return refunds.book(this.#bought, payment, { ...record, ...outcome })
    const till = await this.#parts.till()
    if (outcome.is === 'unknown' || (outcome.is === 'open' && inFlight)) return pause(pollEvery)

    const { call, expiresAt: deadline } = order
    const ours = record.wallet === till.wallet
    if (outcome.is === 'cancelled' && ours) {
      const detail = `${till.wallet} has cancelled the refund of ${payment.id}, and can never make it. Use another wallet.`
      throw new Problem(409, 'refund_cancelled', detail)
    }
    if (outcome.is !== 'open' || (ours && now() > deadline - expiryMargin)) {
      return refunds.replace(payment.id, record, await this.#sign())
    }

    await till.checkGas()
    const gas = await till.gasFor(call)
    if (gas === undefined) {
      // The token also refuses a refund that was made a moment ago.
      if ((await order.fate(chain)).is !== 'open') return
      const detail =
        `The token refuses the refund of ${payment.id} from ${record.wallet}, which may be short of funds. ` +
        `Fund it and run this again, or use another wallet after ${new Date(deadline).toISOString()}.`
      throw new Problem(402, 'refund_rejected', detail)
    }
    const landing = till.sender.send(async (sql, id) => {
      if (!(await refunds.markSent(sql, payment.id, record, id))) return undefined
      this.#sent = true
      // The buyer's balance may fall to zero meanwhile, which costs more to write to.
      return { ...call, deadline, gas: gas + gas / 2n }
    })
    await within(end - performance.now(), landing)
  }

  async #sign(): Promise<Repayment> {
    const { chain, till, now } = this.#parts
    await this.#promise()
    return signRefund(chain, this.#payment, (await till()).key, now())
  }

  async #promise(): Promise<void> {
    if (!this.#promised) await (await this.#parts.till()).promise(this.#payment)
    this.#promised = true
  }

  #pending(): Problem {
    const detail = `The refund of ${this.#payment.id} has begun, and its outcome is not known yet. Run this again: it pays once.`
    return new Problem(503, 'refund_pending', detail)
  }
}
