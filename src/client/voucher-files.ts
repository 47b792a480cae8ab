import { z } from 'zod'
import { address, voucherKeyPattern } from './documents.js'
import { recordFiles } from './record-files.js'
import type { StoredVoucher, VoucherStore } from './voucher-store.js'

const schema = z.object({
  holder: address,
  origin: z.url(),
  id: z.string(),
  key: z.string().regex(voucherKeyPattern),
  createdAt: z.number(),
  expiresAt: z.number().optional(),
  skipUntil: z.number().optional(),
})

/**
 * Keeps keys on disk, where the `scrip` commands keep theirs: under `home`, `SCRIP_HOME` or the platform's config
 * folder. Each key has its own file, so processes need no lock and cannot lose each other's writes. Node only.
 *
 * @example
 * createBuyer({ key, vouchers: voucherFiles() })
 */
export function voucherFiles(home?: string): VoucherStore {
  const remedy = 'Repair it, or move it away and recover the voucher from its seller'
  const files = recordFiles<StoredVoucher>({ folder: 'vouchers', schema, remedy }, home)
  const placeOf = ({ holder, origin, key }: StoredVoucher) => [holder, origin, key] as const
  return {
    list: async (holder, origin) =>
      (await files.list(holder, origin))
        .filter((voucher) => voucher.holder === holder && voucher.origin === (origin ?? voucher.origin))
        .sort((a, b) => a.createdAt - b.createdAt),
    save: (voucher) => files.save(placeOf(voucher), voucher),
    remove: (voucher) => files.remove(placeOf(voucher)),
  }
}
