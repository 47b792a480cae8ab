import type { z } from 'zod'
import type { balanceView } from '../api/market/schemas.js'
import { specs } from '../api/market/specs.js'
import { pause } from '../client/delivery.js'
import { catalogue } from '../client/documents.js'
import { toAddress } from '../values/address.js'
import { Problem } from '../values/problem.js'
import type { Link } from './link.js'
import type { OrderOptions, OrderResult, TokenPrice } from './orders.js'
import { balanceOf } from './views.js'

const getOffer = {
  ...({ method: 'GET', path: '/v1/offers/:id', auth: 'none' } as const),
  response: catalogue.shape.offers.element.pick({ onChain: true }),
}

const longestImport = 120_000

/** For a price that no signature can pay: the native coin, or a split. */
export async function orderOnChain(
  link: Link,
  planId: string,
  price: TokenPrice,
  { idempotencyKey = crypto.randomUUID(), signal }: OrderOptions,
): Promise<OrderResult> {
  const parts = { ids: [planId], signal }
  const [{ onChain: offer }, before] = await Promise.all([link.ask(getOffer, parts), link.ask(specs.balance, parts)])
  if (!offer || offer.network !== (price.network ?? offer.network)) {
    throw new Problem(502, 'no_payable_price', `The exchange lists no terms on chain for ${planId}. Ask its operator.`)
  }
  const token = { address: price.kind === 'native' ? price.kind : toAddress(price.token), max: price.amount }
  const wish = { holder: toAddress(before.holder), cap: 0n, token, idempotencyKey, signal }
  const { id: orderId, transaction: txHash } = await link.onChain.accept(offer, wish)

  // The exchange books the order once its block is confirmed. With no transaction, an earlier try had paid.
  let balance = before
  for (let waited = 0, wait = 100; txHash; waited += wait, wait = Math.min(2000, wait * 1.5)) {
    const latest = await link.ask(specs.balance, parts).catch(() => balance)
    const booked = hasGrown(balance, latest)
    balance = latest
    if (booked) break
    if (waited > longestImport || signal?.aborted) {
      const detail = `The order is paid by ${txHash}, and not yet in the balance. Do not order again: read it later.`
      throw new Problem(504, 'voucher_pending', detail, { transaction: txHash, idempotencyKey })
    }
    await pause(wait, signal)
  }
  return { success: true, orderId, txHash, balance: balanceOf(balance) }
}

function hasGrown(before: z.output<typeof balanceView>, after: z.output<typeof balanceView>): boolean {
  return BigInt(after.credits ?? 0) > BigInt(before.credits ?? 0) || (after.expiresAt ?? '') > (before.expiresAt ?? '')
}
