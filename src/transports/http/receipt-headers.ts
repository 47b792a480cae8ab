import type { HeaderValues } from '../../exchange/call.js'
import type { Waiver } from '../../exchange/delivery.js'
import type { Receipt } from '../../ledger/hold.js'
import { uncacheable } from './cors.js'

export const receiptHeaderNames = [
  'scrip-receipt',
  'scrip-released',
  'scrip-credits-charged',
  'scrip-credits-remaining',
  'scrip-key-credits-remaining',
  'scrip-voucher-expires',
  'idempotent-replayed',
]

/** Shared caches obey these before `Cache-Control`, and would then give a paid answer to anyone. */
const cacheHeader = /cache-control$|^(expires|surrogate-control|edge-control|x-accel-expires)$/

export function uncached(answer: HeaderValues): HeaderValues {
  const headers: HeaderValues = {}
  for (const name in answer) if (!cacheHeader.test(name)) headers[name] = answer[name] as string
  headers['cache-control'] = uncacheable
  return headers
}

/** A paid answer's headers: what it cost, what is left, and that no cache may keep it. */
export function withReceipt(answer: HeaderValues, receipt: Receipt): HeaderValues {
  const headers = uncached(answer)
  headers['scrip-receipt'] = receipt.id
  const { credits } = receipt
  if (credits) {
    headers['scrip-credits-charged'] = credits.charged
    headers['scrip-credits-remaining'] = credits.remaining ?? 'unlimited'
    if (credits.keyRemaining !== undefined) headers['scrip-key-credits-remaining'] = credits.keyRemaining
    if (credits.expiresAt !== undefined) headers['scrip-voucher-expires'] = new Date(credits.expiresAt).toISOString()
  }
  return headers
}

/** A failed answer's headers: that it cost nothing, and what a voucher had left when it began. */
export function waiverHeaders({ voucher }: Waiver): HeaderValues {
  const remaining = voucher?.credits?.toString() ?? 'unlimited'
  return {
    'scrip-released': 'true',
    ...(voucher && { 'scrip-credits-charged': '0', 'scrip-credits-remaining': remaining }),
  }
}
