import type { Account } from '../values/address.js'
import type { Price } from '../values/network.js'
import type { Store } from './store.js'

/** The payment that a sign-in rests on. */
export interface Purchase extends Pick<Price, 'network' | 'asset' | 'payTo'> {
  readonly id: string
  readonly block: number
}

/** A payer's latest payment for a resource after `since`. One whose refund has begun counts no longer. */
export async function purchaseOf(
  { read }: Pick<Store, 'read'>,
  resource: string,
  payer: Account,
  since: number,
): Promise<Purchase | undefined> {
  const [purchase] = await read<Purchase>(
    `SELECT id, network, asset, pay_to AS "payTo", block FROM payments
     WHERE resource = ? AND payer = ? AND state = 'settled' AND amount <> '0' AND created_at > ?
       AND NOT EXISTS (SELECT 1 FROM refunds WHERE refunds.payment = payments.id)
     ORDER BY created_at DESC LIMIT 1`,
    [resource, payer, since],
  )
  return purchase
}
