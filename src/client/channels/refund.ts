import { Problem } from '../../values/problem.js'
import { assetOf } from '../assets.js'
import { discard } from '../body.js'
import { readCall } from '../call.js'
import { receiptOf } from '../receipt.js'
import { pays } from './batch-settlement.js'
import type { CallParts } from './channel-calls.js'
import { askForChannel, refusalIn } from './funding.js'
import type { Tab } from './tab.js'

/** How a seller says that nothing is left to give back, as it does when a refund's answer was lost. */
const empty = /nothing_to_refund|refund_no_balance|channel_not_found/

/** Asks the seller to send back what calls have not used. It resolves on the seller's word that it did. */
export async function askForRefund({ line, assets }: CallParts, tab: Tab, init: RequestInit): Promise<void> {
  const { id, url, method } = tab.channel
  const refused = (reason: string) => {
    const detail = `The seller did not refund the channel ${id}: ${reason}. Close it again, or withdraw from it.`
    return new Problem(502, 'refund_refused', detail, { channel: id })
  }
  const call = await readCall(url, { method, ...init })
  const quote = (await askForChannel(line, call)).find((each) => pays(tab.channel, each))
  const asset = quote && assetOf(quote.price, assets)
  if (!quote || !asset) throw refused(quote ? "its token is not one of the buyer's" : 'its terms have changed')
  await tab.update({ status: 'closing' })
  const sent = await tab.pay(call, { quote, asset, cost: 0n, lifetime: 0 }, 'refund')
  const { response, reason = '' } = sent?.delivery ?? {}
  discard(response)
  if ((response && receiptOf(response)) || empty.test(reason)) return
  call.init.signal?.throwIfAborted()
  throw refused(sent ? refusalIn(sent.delivery) : 'no answer')
}
