import { randomInt } from 'node:crypto'
import type { Ledger } from '../../ledger/ledger.js'
import { reserveAmount } from '../../ledger/transfers.js'
import type { Price } from '../../values/network.js'

/** An amount stays its challenge's for this long after the expiry, so that a late transfer is nobody else's. */
export const amountKept = 3_600_000

const mostCandidates = 16

/**
 * The amount that a challenge asks for. With a surcharge, a unique amount is odd and any other is even: a transfer
 * that needs a signature can then never pass for the unsigned answer to a challenge at some lower price.
 */
export async function amountFor(
  ledger: Ledger,
  price: Price,
  surcharge: number,
  expiresAt: number,
): Promise<{ amount: bigint; unique: boolean }> {
  if (surcharge === 0) return { amount: price.amount, unique: false }
  const lowest = price.amount | 1n
  const count = Number((price.amount + BigInt(surcharge) - lowest) / 2n) + 1
  const start = randomInt(count)
  const length = Math.min(count, mostCandidates)
  const steps = Array.from({ length }, (_, index) => (start + Math.floor((index * count) / length)) % count)
  const candidates = steps.sort((a, b) => a - b).map((step) => lowest + 2n * BigInt(step))
  const amount = await reserveAmount(ledger, price, candidates, expiresAt + amountKept)
  return amount ? { amount, unique: true } : { amount: price.amount + (price.amount & 1n), unique: false }
}
