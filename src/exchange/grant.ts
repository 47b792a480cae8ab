import { orderKeyId } from '../ledger/balances.js'
import type { Hold } from '../ledger/hold.js'
import type { Mint } from '../ledger/tokens.js'
import type { Voucher } from '../ledger/vouchers.js'
import type { VoucherCapability } from '../rights/capability.js'
import { hashOf, issuedTokenId, noTrial } from '../rights/token-ids.js'
import { type Account, type Address, type Hex, isAddress } from '../values/address.js'
import { newId } from '../values/id.js'
import { mintKey } from './keys.js'

/** A voucher that a hold carries, and the only copy of its key. */
export type Grant = NonNullable<Hold['grant']> & { readonly secret: string }

/** What one sale adds to an offer's terms. */
export interface Sale {
  /** Who holds the voucher, when that need not be the buyer. */
  readonly holder?: Address | undefined
  /** No key is made, even for the buyer. */
  readonly keyless?: boolean
  /** It is an order of a plan, so its key opens a balance that other orders fill too. */
  readonly pooled?: boolean
  /** Where the voucher is minted once it is paid for. */
  readonly token?: TokenTerms | undefined
}

interface TokenTerms {
  readonly registry: string
  readonly issuer: Address
  readonly contentHash: Hex
  readonly transferable: boolean
}

export function prepareGrant(terms: VoucherCapability & Sale, buyer: Account, now: number): Grant {
  const voucher: Voucher = {
    id: newId('vch', now),
    offer: terms.offer,
    holder: terms.holder ?? buyer,
    services: terms.services,
    granted: terms.credits,
    credits: terms.credits,
    createdAt: now,
    expiresAt: terms.duration === undefined ? undefined : now + terms.duration,
    revokedAt: undefined,
  }
  const { holder } = voucher
  // The registry is on an EVM chain, where no other holder has an address.
  const mint = terms.token && isAddress(holder) ? mintOf({ ...voucher, holder }, terms.token, terms.trial) : undefined
  const gift = terms.keyless || holder !== buyer
  const minted = terms.pooled ? mintOrderKey(voucher, now) : mintKey(voucher.id, now)
  return { voucher, trial: terms.trial, gift, mint, ...minted }
}

/** A payment can be presented by whoever was handed it, so a key to a balance is good only for what it bought. */
function mintOrderKey({ id, credits, expiresAt }: Voucher, now: number) {
  const { secret, key } = mintKey(id, now, credits === undefined ? { expiresAt } : { creditLimit: credits })
  return { secret, key: { ...key, id: orderKeyId(id) } }
}

function mintOf(voucher: Voucher & { holder: Address }, { issuer, ...terms }: TokenTerms, trial: boolean): Mint {
  const serial = hashOf(voucher.id)
  return {
    ...terms,
    tokenId: String(issuedTokenId(issuer, serial)),
    serial,
    holder: voucher.holder,
    trial: trial ? hashOf(voucher.offer) : noTrial,
    issuedAt: Math.floor(voucher.createdAt / 1000),
    expiresAt: Math.floor((voucher.expiresAt ?? 0) / 1000),
    credits: String(voucher.granted ?? 0n),
  }
}
