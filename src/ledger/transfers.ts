import type { Price } from '../values/network.js'
import type { PaymentClaim } from './hold.js'
import type { Ledger } from './ledger.js'

/** Amounts that differ by a multiple of this share a row, which bounds a token's rows however many prices it has. */
const slots = 100_000n

/** Takes the first of some amounts that nobody has, until a time. Nothing when all are taken. */
export async function reserveAmount(
  ledger: Ledger,
  { network, asset }: Pick<Price, 'network' | 'asset'>,
  amounts: readonly bigint[],
  until: number,
): Promise<bigint | undefined> {
  const idOf = (amount: bigint) => `amount/${network}/${asset}/${amount % slots}`
  // Reading first means that a stranger who finds them all taken causes no write.
  const rows = await ledger.store.read<{ id: string }>('SELECT id FROM claims WHERE id IN ?', [amounts.map(idOf)])
  for (const amount of amounts) {
    const id = idOf(amount)
    if (!rows.some((row) => row.id === id) && (await ledger.claimOnce({ id, until }))) return amount
  }
  return undefined
}

/** Whether the books have a claim settled in a block. They remember it after the claim itself has been pruned. */
export async function wasBooked(
  { store }: Ledger,
  { network, payer, claim }: Pick<PaymentClaim, 'network' | 'payer' | 'claim'>,
  block: number,
): Promise<boolean> {
  const text = 'SELECT id FROM payments WHERE network = ? AND block = ? AND payer = ? AND claim = ?'
  return (await store.read(text, [network, block, payer, claim])).length > 0
}
