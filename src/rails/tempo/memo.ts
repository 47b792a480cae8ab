import type { Curve } from '../../chain/curve.js'
import type { Address, Hex } from '../../values/address.js'
import type { Price } from '../../values/network.js'

/*
 * MPP's memo has 32 bytes: a tag (4), a version (1), and the first bytes of the hashes of the realm (10), of the
 * client's name (10, which is the client's to choose) and of the challenge's id (7).
 */

/** Tells whether a memo names a challenge. */
export function memoCheck({ keccak }: Curve, { id, realm }: { id: string; realm: string }): (memo: Hex) => boolean {
  const hashed = (text: string, bytes: number) => keccak(Buffer.from(text)).toString('hex', 0, bytes)
  const [start, end] = [`0x${hashed('mpp', 4)}01${hashed(realm, 10)}`, hashed(id, 7)]
  return (memo) => memo.length === 66 && memo.startsWith(start) && memo.endsWith(end)
}

/**
 * A payer pays a challenge once, as a transaction or as a hash. The transaction's hash would not do as the claim,
 * since another signature of the same transaction changes it.
 */
export function claimOf({ network, asset }: Pick<Price, 'network' | 'asset'>, payer: Address, memo: Hex): string {
  return `${network}/${asset}/${payer}/mpp:${memo.slice(-14)}`.toLowerCase()
}
