import type { Chain } from '../../chain/chain.js'
import { facilitatorMemo } from '../../exchange/facilitator/facilitator.js'
import { Charges } from '../../ledger/charges.js'
import { creditUnit, type Entry } from '../../ledger/journal.js'
import type { PaymentRecord } from '../../ledger/payments.js'
import { type Bought, chargeInFlight, Refunds } from '../../ledger/refunds.js'
import { refundCardPayment } from '../../rails/card/returns.js'
import { method as card } from '../../rails/card/terms.js'
import { chainIdOf, type Network } from '../../values/network.js'
import { InputError, Problem } from '../../values/problem.js'
import { cardParts } from '../cards.js'
import { knownFate, methodOf, type Transfer } from '../methods.js'
import { Networks } from '../networks.js'
import type { Tool } from '../tool.js'
import { notRefundable } from './repayment.js'
import { RefundRun } from './run.js'
import { type RefundKeys, Till } from './till.js'

export interface Refund {
  readonly id: string
  /** `struck` is an owed charge that took nothing: a free voucher, or a deferred payment that failed. */
  readonly outcome: 'refunded' | 'already_refunded' | 'struck'
  readonly buyer: string
  /** `credit`, or a token as `network/address`. */
  readonly unit: string
  readonly amount: bigint
  /** The voucher that got its credits back, or that the payment bought and is now revoked. */
  readonly voucher?: string | undefined
  /** The wallet that repaid a payment, and where. */
  readonly wallet?: string
  readonly transaction?: string
}

/** A refund that has passed its checks. */
export interface Plan {
  /** Present when carrying it out ends something that a retry could collect. */
  readonly ends?: Bought
  carryOut(): Promise<Refund>
}

/** Finds what a charge took, and the way to give it back. */
export class Cashier {
  readonly charges: Charges
  readonly refunds: Refunds
  readonly #tool: Tool
  readonly #networks: Networks
  readonly #keys: () => RefundKeys
  readonly #tills = new Map<Network, Promise<Till>>()

  constructor(tool: Tool, keys: () => RefundKeys) {
    this.charges = new Charges(tool.ledger.store)
    this.refunds = new Refunds(tool.ledger.store)
    this.#tool = tool
    this.#networks = new Networks(tool)
    this.#keys = keys
  }

  async plan(charge: Omit<Bought, 'voucher'>): Promise<Plan> {
    const { ledger } = this.#tool
    const { id, ifOwed } = charge
    const payment = await ledger.payments.get(id)
    const bought = { ...charge, voucher: await this.charges.voucherBoughtBy(id) }
    if (payment?.state === 'settled') {
      // What was settled for another seller is that seller's to deliver.
      const owesNothing = payment.amount === 0n || payment.memo === facilitatorMemo
      if (owesNothing && ifOwed) return this.#strike(id, payment.payer, `${payment.network}/${payment.asset}`, true)
      if (payment.amount > 0n) return this.#repay(bought, payment)
      throw new Problem(409, 'nothing_to_refund', `${id} cost nothing, so there is nothing to give back.`)
    }
    if (payment?.state === 'failed') {
      const unit = `${payment.network}/${payment.asset}`
      return ifOwed ? this.#strike(id, payment.payer, unit) : this.#repay(bought, await this.#bookLate(payment))
    }
    if (payment || (await this.charges.isInFlight(id))) throw chargeInFlight(id)
    const entry = await this.charges.entry(id)
    if (entry?.kind === 'spend') return this.#returnCredits(bought, entry)
    if (bought.voucher === undefined) {
      throw new InputError(`The ledger has no charge ${id}. Give the Scrip-Receipt of a call, or a transaction's hash.`)
    }
    if (ifOwed) return this.#strike(id, await this.#holderOf(bought.voucher), creditUnit)
    throw new Problem(409, 'nothing_to_refund', `${id} was for a free voucher, so there is nothing to give back.`)
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.#tills.values()].map(async (till) => (await till).sender.close()))
    await this.#networks.close()
  }

  async #repay(bought: Bought, payment: PaymentRecord): Promise<Plan> {
    const { id, network, asset, payer: buyer, amount } = payment
    const terms = { id, buyer, unit: `${network}/${asset}`, amount, voucher: bought.voucher }
    if (payment.method === card) return this.#repayCard(bought, terms)
    const { wallet, transaction } = (await this.refunds.get(id)) ?? {}
    if (transaction) return { carryOut: async () => ({ ...terms, outcome: 'already_refunded', wallet, transaction }) }
    if (chainIdOf(network) === undefined) throw notRefundable(id, `on ${network}`)
    const repayable = { ...(payment as PaymentRecord & Transfer), claim: await this.charges.claimOf(id) }
    const run = await this.#networks.on(network, async (chain) => {
      const parts = { ...this.#tool, refunds: this.refunds, chain, till: () => this.#tillOn(chain) }
      const run = new RefundRun(parts, bought, repayable)
      await run.check()
      return run
    })
    return {
      // One that has begun has ended its answer already, and is finished whether it is owed or not.
      ...(!(await this.refunds.get(id)) && { ends: bought }),
      carryOut: async () => {
        const { sent, ...repaid } = await this.#networks.on(network, () => run.finish())
        return { ...terms, outcome: sent ? 'refunded' : 'already_refunded', ...repaid }
      },
    }
  }

  async #repayCard(bought: Bought, terms: Omit<Refund, 'outcome'>): Promise<Plan> {
    const parts = await cardParts(this.#tool)
    return {
      ends: bought,
      carryOut: async () => {
        await this.refunds.withdrawAnswer(bought)
        const { already, ...repaid } = await refundCardPayment(parts, bought.id)
        return { ...terms, ...repaid, outcome: already ? 'already_refunded' : 'refunded' }
      },
    }
  }

  /** Whoever has a failed payment's signature may still submit it, and no gateway need have noticed. */
  async #bookLate(payment: PaymentRecord): Promise<PaymentRecord> {
    const { id, network, reason } = payment
    const { orderOf } = await methodOf(payment)
    const outcome =
      orderOf && (await this.#networks.on(network, (chain) => knownFate(chain, orderOf, payment as Transfer)))
    const { payments } = this.#tool.ledger
    if (outcome?.is === 'paid' && !(await this.charges.isSuperseded(payment))) await payments.settle({ id, ...outcome })
    const booked = await payments.get(id)
    if (booked?.state === 'settled') return booked
    throw new Problem(
      409,
      'nothing_to_refund',
      `The payment ${id} failed (${reason}), so there is nothing to give back.`,
    )
  }

  async #returnCredits(bought: Bought, spend: Entry): Promise<Plan> {
    const voucher = spend.debit.slice('voucher:'.length)
    const terms = {
      id: spend.id,
      buyer: await this.#holderOf(voucher),
      unit: spend.unit,
      amount: spend.amount,
      voucher,
    }
    return {
      ends: bought,
      carryOut: async () => {
        const fresh = await this.refunds.returnCredits(bought, spend, voucher)
        return { ...terms, outcome: fresh ? 'refunded' : 'already_refunded' }
      },
    }
  }

  #strike(id: string, buyer: string, unit: string, settled = false): Plan {
    return {
      carryOut: () => this.refunds.strike(id, settled).then(() => ({ id, buyer, unit, amount: 0n, outcome: 'struck' })),
    }
  }

  async #holderOf(voucher: string): Promise<string> {
    const found = await this.#tool.ledger.vouchers.get(voucher)
    if (!found)
      throw new Problem(409, 'voucher_not_found', `The ledger has lost the voucher ${voucher}. Run scrip audit.`)
    return found.holder
  }

  #tillOn(chain: Chain): Promise<Till> {
    const open = async () => {
      const till = new Till(this.#tool, chain, this.#keys())
      // A run that died may have left a nonce that every later transaction waits behind.
      await till.sender.adoptOrphans()
      return till
    }
    const till = this.#tills.get(chain.config.network) ?? open()
    this.#tills.set(chain.config.network, till)
    return till
  }
}
