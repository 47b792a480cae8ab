import { time, units } from './documents.js'
import { settlementHeaders, settlementIn } from './wires/http.js'
import type { Settlement } from './wires/wire.js'

/** What a seller says that a call cost. A payment fills the fields of a settlement, and a voucher those on credits. */
export interface Receipt extends Settlement {
  /** The charge in a Scrip seller's books. */
  readonly id?: string | undefined
  readonly creditsCharged?: bigint | undefined
  /** Null on a voucher limited by time alone. */
  readonly creditsRemaining?: bigint | null | undefined
  /** What is left under the key's own limit. */
  readonly keyCreditsRemaining?: bigint | undefined
  readonly voucherExpiresAt?: Date | undefined
  /** This is the stored answer to an earlier attempt. */
  readonly replayed: boolean
}

const headerOf = {
  id: 'scrip-receipt',
  creditsCharged: 'scrip-credits-charged',
  creditsRemaining: 'scrip-credits-remaining',
  keyCreditsRemaining: 'scrip-key-credits-remaining',
  voucherExpiresAt: 'scrip-voucher-expires',
  replayed: 'idempotent-replayed',
}

export const receiptHeaders = [...Object.values(headerOf), ...settlementHeaders]

/**
 * The receipt on an answer, or `undefined` when the seller reports no charge.
 *
 * @example
 * receiptOf(await buyer.fetch(url))?.transaction
 */
export function receiptOf(response: Response): Receipt | undefined {
  const read = (field: keyof typeof headerOf) => response.headers.get(headerOf[field]) ?? undefined
  const count = (field: keyof typeof headerOf) => units.optional().safeParse(read(field)).data
  const settlement = settlementIn(response.headers)
  if (!settlement && read('id') === undefined) return undefined
  return {
    id: read('id'),
    ...settlement,
    creditsCharged: count('creditsCharged'),
    creditsRemaining: read('creditsRemaining') === 'unlimited' ? null : count('creditsRemaining'),
    keyCreditsRemaining: count('keyCreditsRemaining'),
    voucherExpiresAt: time.optional().safeParse(read('voucherExpiresAt')).data,
    replayed: read('replayed') === 'true',
  }
}
