import type { Address, Hex } from '../values/address.js'
import type { Network } from '../values/network.js'
import type { Sql } from './engines/engine.js'

/** What a channel's id is the hash of, under the contract's own names. Addresses are in lower case. */
export interface ChannelTerms {
  readonly payer: Address
  readonly payerAuthorizer: Address
  readonly receiver: Address
  readonly receiverAuthorizer: Address
  readonly token: Address
  /** In seconds. */
  readonly withdrawDelay: number
  readonly salt: Hex
}

/** A buyer's signature on all that may be claimed from a channel since it was opened. */
export interface SignedTotal {
  readonly total: bigint
  readonly signature: Hex
}

/** A channel as the contract has it. */
export interface Standing {
  /** All that was deposited and not given back, so it includes `claimed`. */
  balance: bigint
  claimed: bigint
  /** What the buyer has given notice of taking back, and when, in seconds. */
  withdrawing: bigint
  withdrawingSince: number
  /** Of the next refund. */
  nonce: number
  asOf: number
}

export interface Channel extends Standing {
  readonly id: Hex
  readonly network: Network
  readonly terms: ChannelTerms
  checkedAt: number
  /** What all of its calls have cost, and `carried`. */
  charged: bigint
  /** Claimed on chain beyond this ledger's charges, as after a restore from a backup. */
  carried: bigint
  /** Covers `charged`. It becomes public, so where possible it is one that has had its call. */
  backing: SignedTotal
  /** Covers the calls in flight too. */
  highest: SignedTotal
  /** Promised back to the buyer under `nonce`. */
  refunding: bigint
  refundsLeft: number
  dueSince: number | undefined
  /** The last of our transactions for it. */
  sentAs: string | undefined
}

/** The `evidence` of a payment from a channel. Amounts are decimal strings. */
export interface ChannelEvidence {
  readonly total: string
  readonly signature: Hex
  /** Present when the call is charged only once this deposit is in. */
  readonly deposit?: {
    readonly amount: string
    /** For one by Permit2: its channel, and the balance that it brings that to. */
    readonly permit2?: { readonly channel: Hex; readonly balance: string } | undefined
  }
}

export const unsigned: SignedTotal = { total: 0n, signature: '0x' }

/** The total that the contract would let the seller claim. */
export function claimable({ charged, backing, balance }: Channel): bigint {
  return least(charged, least(backing.total, balance))
}

export function least(one: bigint, other: bigint): bigint {
  return one < other ? one : other
}

/** A channel as x402 shows it to its buyer. */
export function channelState(channel: Channel) {
  return {
    channelId: channel.id,
    balance: String(channel.balance),
    totalClaimed: String(channel.claimed),
    withdrawRequestedAt: channel.withdrawingSince,
    refundNonce: String(channel.nonce),
    chargedCumulativeAmount: String(channel.charged),
  }
}

type Amounts = 'balance' | 'claimed' | 'withdrawing' | 'charged' | 'carried' | 'refunding'

export type ChannelRow = Record<Amounts | 'terms' | 'backing_total' | 'highest_total', string> &
  Record<'withdrawing_since' | 'nonce' | 'as_of' | 'checked_at' | 'refunds_left', number> &
  Record<'id' | 'backing_signature' | 'highest_signature', Hex> & {
    network: Network
    due_since: number | null
    sent_as: string | null
  }

export function toChannel(row: ChannelRow): Channel {
  return {
    id: row.id,
    network: row.network,
    terms: JSON.parse(row.terms),
    balance: BigInt(row.balance),
    claimed: BigInt(row.claimed),
    withdrawing: BigInt(row.withdrawing),
    withdrawingSince: row.withdrawing_since,
    nonce: row.nonce,
    asOf: row.as_of,
    checkedAt: row.checked_at,
    charged: BigInt(row.charged),
    carried: BigInt(row.carried),
    backing: { total: BigInt(row.backing_total), signature: row.backing_signature },
    highest: { total: BigInt(row.highest_total), signature: row.highest_signature },
    refunding: BigInt(row.refunding),
    refundsLeft: row.refunds_left,
    dueSince: row.due_since ?? undefined,
    sentAs: row.sent_as ?? undefined,
  }
}

/** Reads channels in order to change them. It is an update because PostgreSQL then locks the rows. */
export async function takeChannels(sql: Sql, ids: readonly string[]): Promise<Map<string, Channel>> {
  const rows = await sql.all<ChannelRow>('UPDATE channels SET nonce = nonce WHERE id IN ? RETURNING *', [ids])
  return new Map(rows.map((row) => [row.id, toChannel(row)]))
}

const changing = `balance claimed withdrawing withdrawing_since nonce as_of checked_at charged carried backing_total
  backing_signature highest_total highest_signature refunding refunds_left due_since sent_as`.split(/\s+/)
const upsert = `INSERT INTO channels (id, network, wallet, terms, ${changing.join(', ')}) VALUES ?
  ON CONFLICT (id) DO UPDATE SET ${changing.map((name) => `${name} = excluded.${name}`).join(', ')}`

export function saveChannels(sql: Sql, channels: Iterable<Channel>, now: number): Promise<void> {
  const rows = [...channels].map((channel) => {
    const { id, network, terms, backing, highest } = channel
    const due = claimable(channel) > channel.claimed || channel.refunding > 0n
    channel.dueSince = due ? (channel.dueSince ?? now) : undefined
    return [
      ...[id, network, terms.payer, JSON.stringify(terms)],
      ...[channel.balance, channel.claimed, channel.withdrawing, channel.withdrawingSince, channel.nonce],
      ...[channel.asOf, channel.checkedAt, channel.charged, channel.carried],
      ...[backing.total, backing.signature, highest.total, highest.signature],
      ...[channel.refunding, channel.refundsLeft, channel.dueSince ?? null, channel.sentAs ?? null],
    ]
  })
  return sql.each(upsert, rows)
}
