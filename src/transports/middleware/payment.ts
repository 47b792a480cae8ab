import { InputError } from '../../values/problem.js'
import type { Leave, Outlet } from '../outlet/outlet.js'
import { moneyOf } from './bill.js'

/** What a handler knows of the call that it works for. */
export interface Payment {
  /** The terms said that this request costs nothing, so nobody was identified. */
  readonly free: boolean
  /** The buyer's address. */
  readonly payer: string | undefined
  /** The id of the voucher that pays, if one does. */
  readonly voucher: string | undefined
  /** The same on each try of a call that has an idempotency key. */
  readonly attempt: string | undefined
  /** The id of the call's charge, if it is made. Only an exchange in this process says it. */
  readonly charge: string | undefined
  /** On a free route that takes no body: who asks, at no charge. It takes an exchange in this process. */
  identify(): ReturnType<NonNullable<Outlet['identify']>>
  /** With a range of prices, what the whole call cost, such as `$0.004`. Say it before the answer's first byte. */
  setCost(cost: string): void
  /** Likewise, with a range of credits. */
  setCredits(credits: number | bigint): void
}

/** Registered, since a bundler may give each route its own copy of this module. */
const slot = Symbol.for('scrip.payment')

/** Leaves a payment on a request. Yields the leave through which the handler's word on the cost is reported. */
export function attachPayment(
  request: object,
  leave: Leave | undefined,
  identify: Payment['identify'],
): Leave | undefined {
  const said: { cost?: string; creditsUsed?: bigint } = {}
  const payment: Payment = {
    ...{ free: !leave, payer: leave?.payer, voucher: leave?.voucher, attempt: leave?.attempt },
    charge: leave?.charge,
    identify,
    setCost(cost) {
      moneyOf(cost)
      said.cost = String(cost)
    },
    setCredits(credits) {
      if (!/^\d{1,30}$/.test(String(credits))) throw new InputError(`setCredits: ${credits} is not a whole number.`)
      said.creditsUsed = BigInt(credits)
    },
  }
  Object.defineProperty(request, slot, { value: payment, configurable: true })
  return leave && { ...leave, report: (report) => leave.report('failure' in report ? report : { ...report, ...said }) }
}

export function isPaid(request: object): boolean {
  return slot in request && !paymentOf(request).free
}

/**
 * Who pays for a request, and where to say what it cost. It takes Express's or Next's request, or Hono's context.
 *
 * @example
 * paymentOf(request).setCredits(pages.length)
 */
export function paymentOf(request: object): Payment {
  if (slot in request) return request[slot] as Payment
  throw new InputError('paymentOf: this request passed no paywall. Put one before its handler.')
}
