import { formatDollars } from '../../client/dollars.js'
import type { Receipt, Voucher } from '../../client/index.js'
import { printable } from '../../client/printable.js'

/** Aligned columns. Cells may hold a server's text. */
export function table(rows: readonly (readonly string[])[]): string {
  const cells = rows.map((row) => row.map(printable))
  const widths = cells.reduce<number[]>((most, row) => row.map((cell, at) => Math.max(cell.length, most[at] ?? 0)), [])
  const line = (row: string[]) => row.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join('  ')
  return cells.map((row) => line(row).trimEnd()).join('\n')
}

export function formatTime(time: Date): string {
  return time.toISOString().replace(/\.\d+Z$/, 'Z')
}

export function formatCredits(count: bigint): string {
  return `${count} ${count === 1n ? 'credit' : 'credits'}`
}

/** The end of a voucher or a key. */
export function describeEnd({ expiresAt, revokedAt }: Pick<Voucher, 'expiresAt' | 'revokedAt'>): string {
  if (revokedAt) return 'revoked'
  if (!expiresAt) return 'no expiry'
  return `${expiresAt.getTime() > Date.now() ? 'until' : 'expired'} ${formatTime(expiresAt)}`
}

export function describeBalance({ credits }: Voucher): string {
  return credits === null ? 'unlimited calls' : formatCredits(credits)
}

/** `signed` is what the buyer itself signed for, which it need not take a seller's word on. */
export function describeReceipt(receipt: Receipt, signed: bigint): string {
  const { transaction, network, creditsCharged, creditsRemaining, keyCreditsRemaining, voucherExpiresAt, id } = receipt
  const { channel, amount } = receipt
  const paid = `Paid ${formatDollars(channel ? (amount ?? signed) : signed)}${network ? ` on ${network}` : ''}`
  const parts = [
    creditsCharged === undefined ? paid : `Charged ${formatCredits(creditsCharged)}`,
    channel && `channel ${channel}`,
    transaction && `transaction ${transaction}`,
    creditsRemaining !== undefined && `${creditsRemaining ?? 'unlimited'} left`,
    keyCreditsRemaining !== undefined && `${keyCreditsRemaining} left on the key`,
    voucherExpiresAt && `until ${formatTime(voucherExpiresAt)}`,
    id && `receipt ${id}`,
    receipt.replayed && 'replayed',
  ]
  return printable(parts.filter(Boolean).join(', '))
}

/** A word that is safe to paste into a shell. */
export function quoted(word: string): string {
  return /^[\w./:-]+$/.test(word) ? word : `'${printable(word).replaceAll("'", "'\\''")}'`
}

export function formatSeconds(seconds: number): string {
  const units = { d: 86_400, h: 3600, m: 60 }
  const [name, size] = Object.entries(units).find(([, size]) => seconds % size === 0) ?? ['s', 1]
  return `${seconds / size}${name}`
}
