import type { Problem } from '../values/problem.js'
import { type Channel, type ChannelEvidence, channelState, least, saveChannels, takeChannels } from './channel.js'
import { channelBusy, exhausted, miscounted, totalTaken } from './channel-refusals.js'
import type { Sql } from './engines/engine.js'
import { claimStates } from './funds.js'
import type { Desk, Hold, PaymentClaim } from './hold.js'

export const depositMethod = 'channel-deposit'

/** A paid call lets its buyer ask for one partial refund, and for one of all the rest. */
export const refundsPerCall = 2

/**
 * A signed total is good for one call at one price. The price is part of its name because a metered call leaves some
 * of its total unspent, and a cheaper call that follows may come to the very same total.
 */
export function channelClaim(channel: string, total: bigint, price: bigint): string {
  return `${totalName(channel, total)}/${price}`
}

function totalName(channel: string, total: bigint): string {
  return `channel/${channel}/${total}`
}

interface Draw {
  readonly payment: PaymentClaim
  readonly channel: Channel | undefined
  readonly total: bigint
  readonly signature: ChannelEvidence['signature']
  readonly deposit: bigint
}

/** Admits calls on a channel, in any order, while its funds and the highest signed total cover them all. */
export async function channelDesk(sql: Sql, holds: readonly Hold[], now: number): Promise<Desk | undefined> {
  const payments = holds.flatMap(({ payment }) => (payment?.channel ? payment : []))
  if (payments.length === 0) return undefined
  const channels = await takeChannels(sql, [...new Set(payments.flatMap(({ channel }) => channel?.id ?? []))])
  const draws = new Map<PaymentClaim | undefined, Draw>()
  for (const payment of payments) {
    const { total, signature, deposit }: ChannelEvidence = JSON.parse(payment.evidence)
    const channel = channels.get(payment.channel?.id ?? '')
    draws.set(payment, { payment, channel, total: BigInt(total), signature, deposit: BigInt(deposit?.amount ?? 0) })
  }
  const { held, depositing } = await inFlight(sql, [...channels.values()])
  const taken = await takenTotals(sql, [...draws.values()])
  const changed = new Set<Channel>()

  function refuse({ payment, channel, total, deposit }: Draw): Problem | undefined {
    if (!channel) return channelBusy()
    const next = channel.charged + payment.amount
    const state = taken.get(payment.claim) ?? (total === next ? undefined : taken.get(totalName(channel.id, total)))
    if (state) return totalTaken(channel, state)
    const needed = next + (held.get(channel.id) ?? 0n)
    const signed = total > channel.highest.total ? total : channel.highest.total
    const funds = channel.balance - channel.withdrawing + deposit
    // A wallet's balance was read for one deposit, and may not cover two.
    const funding = depositing.has(walletOf(channel))
    if (signed < next) return miscounted(channel, payment.amount)
    // Calls in flight call for a deposit only if the buyer has signed for them all.
    if ((needed > signed ? next : needed) > funds) return funding ? channelBusy() : exhausted(channel)
    if (needed > signed || needed > funds - channel.refunding || (funding && deposit > 0n)) return channelBusy()
    return undefined
  }

  return {
    refuse({ payment }) {
      const draw = draws.get(payment)
      return draw && refuse(draw)
    },
    take({ payment }) {
      const draw = draws.get(payment)
      if (!payment || !draw?.channel) return
      const { channel, total, signature } = draw
      held.set(channel.id, (held.get(channel.id) ?? 0n) + payment.amount)
      taken.set(payment.claim, 'held').set(totalName(channel.id, total), 'held')
      if (draw.deposit > 0n) depositing.add(walletOf(channel))
      if (total <= channel.highest.total) return
      channel.highest = { total, signature }
      changed.add(channel)
    },
    save: () => saveChannels(sql, changed, now),
  }
}

function walletOf({ network, terms }: Channel): string {
  return `${network}/${terms.payer}`
}

/** What open payments hold of each channel, and which of these channels' wallets have a deposit on its way. */
export async function inFlight(sql: Sql, channels: readonly Channel[]) {
  // CROSS JOIN makes SQLite start from the few open payments.
  const rows = await sql.all<{ channel: string; amount: string; method: string; network: string; wallet: string }>(
    `SELECT channel, amount, method, channels.network, wallet FROM payments CROSS JOIN channels
     WHERE channel IS NOT NULL AND block IS NULL AND channels.id = channel AND wallet IN ?`,
    [channels.map(({ terms }) => terms.payer)],
  )
  const held = new Map<string, bigint>()
  const depositing = new Set<string>()
  for (const { channel, amount, method, network, wallet } of rows) {
    held.set(channel, (held.get(channel) ?? 0n) + BigInt(amount))
    if (method === depositMethod) depositing.add(`${network}/${wallet}`)
  }
  return { held, depositing }
}

/** The state of the payment that has each claim, and each total at any price. A total above the highest is new. */
async function takenTotals(sql: Sql, draws: readonly Draw[]): Promise<Map<string, string>> {
  const doubtful = draws.filter(({ channel, total }) => channel && total <= channel.highest.total)
  if (doubtful.length === 0) return new Map()
  const taken = await claimStates(
    sql,
    doubtful.map(({ payment }) => payment.claim),
  )
  for (const { payment, channel, total } of doubtful) {
    if (!channel || taken.has(payment.claim)) continue
    const name = totalName(channel.id, total)
    // "0" is the character after "/".
    const [other] = await sql.all<{ state: string }>(
      'SELECT state FROM claims JOIN payments ON payments.id = claims.payment WHERE claims.id > ? AND claims.id < ?',
      [`${name}/`, `${name}0`],
    )
    if (other) taken.set(name, other.state)
  }
  return taken
}

export interface ChannelCharge {
  readonly id: string
  readonly channel: string
  readonly amount: bigint
  readonly evidence: string
  /** Where its deposit was mined, if it had one. */
  readonly block: number
}

/** Adds charges to their channels, in the commit that books them. Yields what each adds to its receipt. */
export async function chargeChannels(sql: Sql, now: number, charges: readonly ChannelCharge[]) {
  const extras = new Map<string, Readonly<Record<string, unknown>>>()
  if (charges.length === 0) return extras
  const channels = await takeChannels(sql, [...new Set(charges.map(({ channel }) => channel))])
  for (const { id, amount, evidence, block, channel: name } of charges) {
    const channel = channels.get(name)
    if (!channel) throw new Error(`The payment ${id} is from the channel ${name}, which the ledger lacks.`)
    const { total, signature, deposit }: ChannelEvidence = JSON.parse(evidence)
    if (deposit && block > channel.asOf) {
      // The transfer that was found for a deposit by Permit2 may be another channel's. Only the balance is sure.
      const sum = channel.balance + BigInt(deposit.amount)
      const sure = least(sum, BigInt(deposit.permit2?.balance ?? sum))
      if (sure > channel.balance) channel.balance = sure
      channel.asOf = block
    }
    channel.charged += amount
    channel.refundsLeft = refundsPerCall
    if (BigInt(total) > channel.backing.total) channel.backing = { total: BigInt(total), signature }
    if (channel.backing.total < channel.charged) channel.backing = channel.highest
    extras.set(id, { chargedAmount: String(amount), channelState: channelState(channel) })
  }
  await saveChannels(sql, channels.values(), now)
  return extras
}
