import { Problem } from '../values/problem.js'
import { type Channel, channelState } from './channel.js'
import { claimTaken } from './funds.js'

/** x402's name for a refusal in this scheme. */
export function channelReason(name: string): { reason: string } {
  return { reason: `invalid_batch_settlement_evm_${name}` }
}

/** A 402 that shows the buyer the count, and their own signature on it. x402's clients resume on this reason alone. */
function corrective(channel: Channel, code: string, detail: string): Problem {
  const { network, terms, backing, charged } = channel
  const voucherState = { signedMaxClaimable: String(backing.total), signature: backing.signature }
  const proved = backing.total > 0n && backing.total >= charged
  return new Problem(402, code, detail, {
    ...channelReason('cumulative_amount_mismatch'),
    channel: { network, asset: terms.token, channelState: channelState(channel), ...(proved && { voucherState }) },
  })
}

export function miscounted(channel: Channel, price: bigint): Problem {
  const detail = `The channel's calls have cost ${channel.charged}. Sign a total of ${channel.charged + price}.`
  return corrective(channel, 'channel_miscounted', detail)
}

/** `state` is that of the payment which has the signed total. */
export function totalTaken(channel: Channel, state: string): Problem {
  if (state !== 'settled') return claimTaken(state)
  const detail = `This total has had its call. Retry with its idempotency key, or sign a new one: the channel's calls have cost ${channel.charged}.`
  return corrective(channel, 'payment_used', detail)
}

export function exhausted(channel: Channel): Problem {
  const { balance, charged, withdrawing } = channel
  const leaving = withdrawing > 0n ? `, and ${withdrawing} is being withdrawn` : ''
  const detail = `The channel holds ${balance}, of which calls have cost ${charged}${leaving}. Deposit more.`
  return corrective(channel, withdrawing > 0n ? 'channel_withdrawing' : 'channel_exhausted', detail)
}

/** Never a 402, which would invite a second deposit. */
export function channelBusy(): Problem {
  const detail = 'A call, a deposit or a refund of this buyer is still in flight. Nothing was charged: retry.'
  return new Problem(409, 'channel_busy', detail, { retryAfter: 1, ...channelReason('channel_busy') })
}

export function refundRefused(code: 'nothing_to_refund' | 'refund_limit'): Problem {
  if (code === 'nothing_to_refund') {
    return new Problem(402, code, 'The channel has nothing left to refund.', channelReason('refund_no_balance'))
  }
  const detail =
    'After a paid call the seller pays the gas of one partial refund and one of all the rest. Ask for all the rest, or withdraw on chain.'
  return new Problem(402, code, detail, channelReason('refund_amount_invalid'))
}
