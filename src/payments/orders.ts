import { z } from 'zod'
import { specs as delegationSpecs } from '../api/delegation/specs.js'
import type { orderView } from '../api/market/schemas.js'
import { specs } from '../api/market/specs.js'
import { payableAssets } from '../client/assets.js'
import { discard } from '../client/body.js'
import { Budget } from '../client/budget.js'
import type { Call } from '../client/call.js'
import { answerOf, deliver } from '../client/delivery.js'
import { oneDollar } from '../client/dollars.js'
import { documentOf } from '../client/exchange-requests.js'
import { demandOf } from '../client/refusal.js'
import { Wallet } from '../client/wallet.js'
import { x402In } from '../client/wires/http.js'
import { requirementsOf } from '../client/wires/x402.js'
import { sameAccount } from '../values/address.js'
import { type Price, usdcByNetwork } from '../values/network.js'
import { orderOnChain } from './chain-orders.js'
import { PaymentsError } from './error.js'
import type { Link } from './link.js'
import { balanceOf, type Plan, type PlanBalance } from './views.js'

export interface OrderOptions {
  /** Pays from this delegation, and needs no signer. */
  readonly delegationId?: string | undefined
  /** Refuses a plan whose price is higher, in its token's smallest unit. */
  readonly maxAmount?: bigint | undefined
  /** Orders with the same one pay once. */
  readonly idempotencyKey?: string | undefined
  readonly signal?: AbortSignal | undefined
}

export interface OrderResult {
  readonly success: true
  readonly orderId: string
  /** Absent when no money moved. */
  readonly txHash: string | undefined
  readonly balance: PlanBalance
}

export type TokenPrice = Extract<Plan['price'], { receivers: unknown }> & { readonly amount: bigint }

export async function order(link: Link, plan: Plan, options: OrderOptions): Promise<OrderResult> {
  const { delegationId, maxAmount, idempotencyKey, signal } = options
  const { id, price, orderBy } = plan
  if (price.kind === 'card') {
    throw new PaymentsError(`The plan ${id} is paid by card. Call plans.orderFiatPlan().`, 'card_required')
  }
  const parts = { ids: [id], idempotencyKey, signal }
  if (price.kind === 'free') return resultOf(await link.ask(specs.orderPlan, parts))

  const amount = price.receivers.reduce((sum, share) => sum + BigInt(share.amount), 0n)
  if (maxAmount !== undefined && !(amount <= maxAmount)) {
    throw new PaymentsError(`The plan costs ${amount} units, over maxAmount ${maxAmount}. Raise it to pay.`, 'over_cap')
  }
  if (delegationId !== undefined) {
    return resultOf(await link.ask(delegationSpecs.order, { ...parts, ids: [delegationId], json: { planId: id } }))
  }
  if (!link.signer) {
    const remedy = 'Give Payments a signer, or orderPlan a delegationId.'
    throw new PaymentsError(`The plan ${id} has a price, and there is no wallet. ${remedy}`, 'wallet_required')
  }
  const cost = { ...price, amount }
  const paid = orderBy.includes('payment') ? await authorize(link, link.call(specs.orderPlan, parts), cost) : undefined
  if (paid) return resultOf(paid)
  if (orderBy.includes('chain')) return orderOnChain(link, id, cost, options)
  const detail = `The exchange offers no way to sign for the plan ${id} at its listed price. Order by a delegation.`
  throw new PaymentsError(detail, 'no_payable_price')
}

const domain = z.object({ name: z.string(), version: z.string() })

/** Signs at most once, and only for the plan's own token, receiver and price. Yields nothing if that is not asked. */
async function authorize(link: Link, call: Call, price: TokenPrice) {
  // With no payment, the order changes nothing.
  const refusal = answerOf(call, await deliver(link.line, { ...call, repeatable: true }))
  const demand = await demandOf(call, refusal)
  if (!demand) return documentOf(call, refusal, specs.orderPlan.response)
  discard(refusal)

  const isListed = ({ network, asset, amount, payTo }: Price) =>
    price.kind === 'erc20' &&
    (price.network ?? network) === network &&
    sameAccount(asset, price.token) &&
    amount <= price.amount &&
    price.receivers.some(({ address }) => sameAccount(address, payTo))
  const asked = requirementsOf(x402In(refusal.headers).challenge, 'exact')?.find((each) => isListed(each.price))
  if (!asked) return undefined
  const { network, asset: address } = asked.price
  const usdc = usdcByNetwork[network]
  // A wrong name or version only makes a signature that the token refuses.
  const named = usdc?.address === address ? usdc : domain.safeParse(asked.extra).data
  if (!named) return undefined
  // At a dollar for a million units, the buyer's cap and budget count the token's own units.
  const assets = payableAssets([{ ...named, network, address, symbol: '', decimals: 6, worth: oneDollar }], [network])
  const wallet = new Wallet(link.line, link.signer, assets, new Budget(price.amount, undefined))
  const quotes = demand.filter((quote) => isListed(quote.price))
  return documentOf(call, await wallet.pay(call, quotes, price.amount), specs.orderPlan.response)
}

export function resultOf({ orderId, transaction, balance }: z.output<typeof orderView>): OrderResult {
  return { success: true, orderId, txHash: transaction ?? undefined, balance: balanceOf(balance) }
}

const startCheckout = {
  ...({ method: 'POST', path: '/v1/offers/:id/checkout', auth: 'key' } as const),
  response: z.object({ id: z.string(), url: z.string(), secret: z.string(), expiresAt: z.iso.datetime() }),
}

export interface CardCheckout {
  readonly checkoutId: string
  /** Stripe's page, where the buyer pays. */
  readonly checkoutLink: string
  /** In seconds since the epoch. */
  readonly linkExpiresAt: number
}

export async function checkout(link: Link, planId: string): Promise<{ result: CardCheckout }> {
  const { account } = await link.ask(specs.account)
  const { id, url, expiresAt } = await link.ask(startCheckout, { ids: [planId], query: { holder: account } })
  return { result: { checkoutId: id, checkoutLink: url, linkExpiresAt: Math.floor(Date.parse(expiresAt) / 1000) } }
}
