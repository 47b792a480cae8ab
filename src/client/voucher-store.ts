import type { Address } from '../values/address.js'

/** A voucher's key, as a buyer keeps it. It is plain JSON. */
export interface StoredVoucher {
  readonly holder: Address
  /** The only origin that the key is sent to, such as `https://api.example.com`. */
  readonly origin: string
  readonly id: string
  readonly key: string
  /** Times are milliseconds since the epoch. */
  readonly createdAt: number
  readonly expiresAt?: number | undefined
  /** The seller said that the key has ended or run out, so it is not tried again before this time. */
  readonly skipUntil?: number | undefined
}

/** Where a buyer keeps keys. An entry is known by its holder, origin and key. */
export interface VoucherStore {
  /** The holder's entries, at one origin or at all. */
  list(holder: Address, origin?: string): Promise<StoredVoucher[]>
  /** Adds an entry, or replaces it. */
  save(voucher: StoredVoucher): Promise<void>
  remove(voucher: StoredVoucher): Promise<void>
}

export function vouchersInMemory(): VoucherStore {
  const entries = new Map<string, StoredVoucher>()
  const identityOf = ({ holder, origin, key }: StoredVoucher) => `${holder} ${origin} ${key}`
  return {
    list: async (holder, origin) =>
      [...entries.values()].filter((entry) => entry.holder === holder && entry.origin === (origin ?? entry.origin)),
    save: async (voucher) => void entries.set(identityOf(voucher), voucher),
    remove: async (voucher) => void entries.delete(identityOf(voucher)),
  }
}
