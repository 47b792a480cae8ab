import type { Hold } from '../ledger/hold.js'
import type { Voucher } from '../ledger/vouchers.js'
import type { VoucherCapability } from '../rights/capability.js'
import type { Address } from '../values/address.js'
import { newId } from '../values/id.js'
import { mintKey } from './keys.js'

/** A voucher that a hold carries, and the only copy of its key. */
export type Grant = NonNullable<Hold['grant']> & { readonly secret: string }

export function prepareGrant(terms: VoucherCapability, holder: Address, now: number): Grant {
  const voucher: Voucher = {
    id: newId('vch', now),
    offer: terms.offer,
    holder,
    services: terms.services,
    granted: terms.credits,
    credits: terms.credits,
    createdAt: now,
    expiresAt: terms.duration === undefined ? undefined : now + terms.duration,
    revokedAt: undefined,
  }
  return { voucher, trial: terms.trial, ...mintKey(voucher.id, now) }
}
