import type { Address, Hex } from '../../values/address.js'
import type { Network } from '../../values/network.js'

/** What the contract knows a channel by. Without it, nobody can take the deposit back. */
export interface ChannelConfig {
  readonly payer: Address
  readonly payerAuthorizer: Address
  readonly receiver: Address
  readonly receiverAuthorizer: Address
  readonly token: Address
  /** In seconds. */
  readonly withdrawDelay: number
  readonly salt: Hex
}

/** A deposit that was signed, and is not known to have arrived. */
export interface Deposit {
  readonly amount: string
  /** In seconds since the epoch. */
  readonly validBefore: string
  readonly salt: Hex
  readonly signature: Hex
}

/** A channel, as a buyer keeps it. It is plain JSON, with amounts in the token's smallest unit. */
export interface StoredChannel {
  readonly id: Hex
  /** The priced call that it was opened with. It pays only at that origin, and a refund is asked for there. */
  readonly url: string
  readonly method: string
  readonly network: Network
  readonly config: ChannelConfig
  /** Only one that is `open` pays for calls. */
  readonly status: 'opening' | 'open' | 'closing' | 'closed'
  /** All that was deposited, less what came back. */
  readonly balance: string
  /** What calls have cost so far. */
  readonly charged: string
  /** The most that the buyer has signed for, and so the most that the seller can claim. */
  readonly signed: string
  readonly deposit?: Deposit | undefined
  /** When a forced withdrawal can be finished. Times are milliseconds since the epoch. */
  readonly withdrawableAt?: number | undefined
  readonly createdAt: number
}

/** Where a buyer keeps channels. An entry is known by its id. */
export interface ChannelStore {
  /** The payer's entries, at one origin or at all. */
  list(payer: Address, origin?: string): Promise<StoredChannel[]>
  /** Adds an entry, or replaces it. It must be durable when this resolves. */
  save(channel: StoredChannel): Promise<void>
  /** For a store that buyers share: runs `work` while no other runs any for this payer and origin. */
  lock?<T>(payer: Address, origin: string, work: () => Promise<T>, signal?: AbortSignal): Promise<T>
}

export interface Channel extends Pick<StoredChannel, 'id' | 'network' | 'config' | 'status'> {
  readonly origin: string
  /** Amounts are in the token's smallest unit. */
  readonly charged: bigint
  /** The most that the seller can claim. After a failed call it is more than `charged`. */
  readonly signed: bigint
  readonly remaining: bigint
  /** When a forced withdrawal can be finished. */
  readonly withdrawableAt: Date | undefined
}

export function originOf({ url }: StoredChannel): string {
  return new URL(url).origin
}

export function remainingIn({ balance, charged }: StoredChannel): bigint {
  return greater(BigInt(balance) - BigInt(charged), 0n)
}

export function greater(a: bigint, b: bigint): bigint {
  return a > b ? a : b
}

export function toChannel(stored: StoredChannel): Channel {
  const { id, network, config, status, charged, signed, withdrawableAt } = stored
  return {
    ...{ id, origin: originOf(stored), network, config, status },
    ...{ charged: BigInt(charged), signed: BigInt(signed), remaining: remainingIn(stored) },
    withdrawableAt: withdrawableAt === undefined ? undefined : new Date(withdrawableAt),
  }
}
