import type { Hex } from '../../values/address.js'
import { pause } from '../../values/clock.js'
import { Problem } from '../../values/problem.js'
import { assetOf, costOf, payableAssets } from '../assets.js'
import { formatDollars } from '../dollars.js'
import { printable } from '../printable.js'
import type { Escrow } from './escrow.js'
import type { Listing, Progress } from './listing.js'

export interface PurchaseOptions {
  /** In millionths of a dollar. */
  readonly max: bigint
  /** How long to wait for the seller, in milliseconds. The default is five minutes. */
  readonly patience?: number
  readonly progress?: Progress
  readonly signal?: AbortSignal
}

export interface Access {
  /** Null when permission was given without a purchase. */
  readonly agreement: Hex | null
  /** What this run locked, in the token's smallest unit. */
  readonly paid: bigint
}

const [unfulfilled, fulfilled] = [1, 2]

/** Pays unless the buyer has already, and resolves once the confirmed chain gives them permission. */
export async function obtainAccess(escrow: Escrow, listing: Listing, options: PurchaseOptions): Promise<Access> {
  const head = await escrow.head()
  const [{ seed, agreement, made }, permitted] = await Promise.all([escrow.current(head), escrow.permitted(head)])
  let paid = 0n
  if (!made && !permitted) {
    checkTerms(listing, options.max)
    options.signal?.throwIfAborted()
    options.progress?.('Locking the payment')
    try {
      await escrow.lock(seed)
      paid = listing.price.amount
    } catch (error) {
      // An earlier run's transaction may have been mined meanwhile.
      if ((await escrow.purchase(agreement, await escrow.head())).escrow === 0) throw error
    }
  }
  await awaitPermission(escrow, listing, agreement, options)
  return { agreement: made || !permitted ? agreement : null, paid }
}

function checkTerms({ did, price, unavailable }: Listing, max: bigint): void {
  if (unavailable) {
    throw new Problem(
      503,
      'document_unavailable',
      `${did} is off sale, and nothing was paid. ${printable(unavailable)}`,
    )
  }
  const asset = assetOf(price, payableAssets())
  if (!asset) {
    const detail = `The price is in ${price.asset} on ${price.network}, which is not a known token. Nothing was paid.`
    throw new Problem(402, 'no_payable_price', detail)
  }
  const cost = costOf(price.amount, asset)
  if (cost <= max) return
  const detail = `The price is ${formatDollars(cost)}, over the limit of ${formatDollars(max)}. Nothing was paid: raise --max to buy it.`
  throw new Problem(402, 'over_cap', detail)
}

async function awaitPermission(escrow: Escrow, listing: Listing, agreement: Hex, options: PurchaseOptions) {
  const { patience = 300_000, progress, signal } = options
  const started = performance.now()
  for (;;) {
    progress?.('Waiting for access')
    const head = await escrow.head()
    const confirmed = head - BigInt(listing.confirmations - 1)
    const [permitted, { access, escrow: held, deadline }] = await Promise.all([
      escrow.permitted(head),
      escrow.purchase(agreement, head),
    ])
    if (permitted && (confirmed === head || (await escrow.permitted(confirmed)))) return
    if (!permitted && access === fulfilled) {
      const detail = `The seller granted the agreement ${agreement}, and has since withdrawn the permission. Ask the seller.`
      throw new Problem(403, 'permission_renounced', detail, { agreement })
    }
    if (!permitted && held !== 0 && head > deadline) {
      if (held === unfulfilled) await takeRefund(escrow, agreement, progress)
      const detail = `The seller did not grant the agreement ${agreement} in time, and its payment was refunded. Running this again makes a new one.`
      throw new Problem(504, 'access_not_granted', detail, { agreement })
    }
    const waited = performance.now() - started
    if (waited > patience || signal?.aborted) {
      const detail =
        `Access is not confirmed yet. Run this again to go on waiting: it does not pay twice. Unless the seller grants it by block ${deadline}, ` +
        `that takes the refund, as does anyone's call of settle(${agreement}) on ${listing.contracts.escrowCondition}.`
      throw new Problem(504, 'access_pending', detail, { agreement, deadline: String(deadline) })
    }
    await pause(Math.min(2000, 100 + waited / 10), signal)
  }
}

async function takeRefund(escrow: Escrow, agreement: Hex, progress: Progress | undefined): Promise<void> {
  progress?.('Taking the refund')
  try {
    await escrow.settle(agreement)
  } catch (error) {
    // The exchange may have got there first.
    if ((await escrow.purchase(agreement, await escrow.head())).escrow <= unfulfilled) throw error
  }
}
