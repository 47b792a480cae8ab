import { type Channel, channelState } from '../../ledger/channel.js'
import { refundRefused } from '../../ledger/channel-refusals.js'
import type { NamedChannel } from '../../ledger/channels.js'
import { toAddress } from '../../values/address.js'
import { pause, within } from '../../values/clock.js'
import { messageOf, Problem } from '../../values/problem.js'
import type { Station } from '../evm/station.js'
import { encodeHeader } from '../x402/payload.js'
import type { Keeper } from './keeper.js'
import { refresh } from './standing.js'

const lookEvery = 500

/** Gives a buyer back `asked`, or all that is unspent, without the wait of a withdrawal. `total` is their count. */
export async function refundChannel(
  { station, keeper }: { readonly station: Station; readonly keeper: Keeper },
  named: NamedChannel,
  total: bigint,
  asked: bigint | undefined,
) {
  const { ledger, chain, log } = station
  if (!(await ledger.channels.get(named.id))) throw refundRefused('nothing_to_refund')
  await Promise.all([refresh(station, named), station.sender.affordableGas()])
  const promised = await ledger.channels.promiseRefund(named, total, asked)
  const end = performance.now() + chain.config.settleTimeout

  async function follow(): Promise<{ channel: Channel; transaction: string } | undefined> {
    let transaction: string | undefined
    for (let channel = promised; performance.now() < end && !keeper.signal.aborted; ) {
      transaction ??= await keeper.refund(channel)
      channel = (await ledger.channels.get(named.id)) ?? channel
      if (channel.nonce > promised.nonce) return { channel, transaction: transaction ?? '' }
      await pause(lookEvery, keeper.signal)
      if (transaction) await refresh(station, named)
    }
    return undefined
  }

  const done = await within(chain.config.settleTimeout, follow()).catch((error) => {
    log.warn({ channel: named.id, error: messageOf(error) }, 'a refund is still open')
  })
  if (!done) {
    const detail = "The refund is promised and will be sent, but is not on chain yet. Watch the channel's balance."
    throw new Problem(503, 'refund_pending', detail, { retryAfter: 2 })
  }
  const body = {
    ...{ success: true, transaction: done.transaction, network: named.network, payer: toAddress(named.terms.payer) },
    ...{ amount: String(promised.refunding), extra: { channelState: channelState(done.channel) } },
  }
  return { headers: { 'payment-response': encodeHeader(body) }, body }
}
