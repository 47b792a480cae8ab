import type { Chain } from '../../chain/chain.js'
import type { Ledger } from '../../ledger/ledger.js'
import { readStanding } from '../../rails/channel/standing.js'
import { toAddress } from '../../values/address.js'
import { Problem } from '../../values/problem.js'

/** Throws if a payment is from a channel, and repaying its payer would give away money that is not theirs. */
export async function checkChannelCall(ledger: Ledger, chain: Chain, id: string): Promise<void> {
  const [row] = await ledger.store.read<{ channel: string | null }>('SELECT channel FROM payments WHERE id = ?', [id])
  if (!row?.channel) return
  const channel = await ledger.channels.get(row.channel)
  if (channel && channel.terms.payer !== channel.terms.payerAuthorizer) {
    const detail = `${id} was signed by a key that only spends for ${toAddress(channel.terms.payer)}, and Scrip would repay that key. Repay it from your wallet.`
    throw new Problem(409, 'refund_unsupported', detail)
  }
  const standing = channel && (await readStanding(chain, channel.id))
  // A withdrawal takes nothing that has been claimed.
  if (standing && [standing.claimed, standing.balance - standing.withdrawing].some((safe) => safe >= channel.charged)) {
    return
  }
  const detail = `The buyer has taken back, or is taking back, what the channel of ${id} owes, so it is not repaid. Run this again once a gateway has claimed that, or run scrip audit.`
  throw new Problem(409, 'payment_not_on_chain', detail)
}
