import type { ContractCall } from '../../chain/multicall.js'
import type { ChannelEvidence } from '../../ledger/channel.js'
import type { Address, Hex } from '../../values/address.js'

/** One way for a payer to authorize a deposit. Times are in seconds. */
export interface Funding {
  readonly collector: Address
  /** What the payer signs, and what they sent as their signature. */
  readonly digest: Uint8Array
  readonly signed: Hex
  /** x402's name for a wrong signature. */
  readonly forged: string
  readonly nonce: Hex
  readonly validAfter: bigint
  readonly validBefore: bigint
  readonly permit2?: Deposit['permit2']
  collectorData(signature: Hex): Hex
}

/** A deposit as its payment's evidence keeps it. */
export interface Deposit extends NonNullable<ChannelEvidence['deposit']> {
  readonly from: Address
  readonly validAfter: string
  readonly validBefore: string
  readonly nonce: Hex
  readonly call: ContractCall
}
