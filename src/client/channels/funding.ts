import { Problem } from '../../values/problem.js'
import { costOf } from '../assets.js'
import { discard } from '../body.js'
import { type Call, nameOf } from '../call.js'
import { type Choice, choose } from '../choice.js'
import { answerOf, type Delivery, deliver } from '../delivery.js'
import { formatDollars } from '../dollars.js'
import { randomWord } from '../eip3009.js'
import type { Line } from '../line.js'
import { describeRefusal, readAnswer } from '../refusal.js'
import { x402In } from '../wires/http.js'
import { type ChannelQuote, channelIdOf, channelQuotes, pays, signDeposit } from './batch-settlement.js'
import type { ChannelCalls } from './channel-calls.js'
import { type Channel, remainingIn, type StoredChannel, toChannel } from './store.js'
import { Tab } from './tab.js'

export interface Funding {
  /** In millionths of a dollar. */
  readonly deposit: bigint
  /** In seconds. */
  readonly longestDelay: number
}

/** Deposits in the seller's channel, or in a new one. The scheme has a deposit travel with a paid call. */
export async function fund(
  calls: ChannelCalls,
  call: Call,
  { deposit, longestDelay }: Funding,
): Promise<{ channel: Channel; response: Response }> {
  const { line, assets, cap, account, prepaid } = calls.parts
  const offered = await askForChannel(line, call)
  const quotes = offered.filter(({ withdrawDelay }) => withdrawDelay <= longestDelay)
  if (quotes.length === 0) {
    const least = Math.min(...offered.map(({ withdrawDelay }) => withdrawDelay))
    const detail = `${nameOf(call)} would hold a forced withdrawal back for ${least}s, over the limit of ${longestDelay}s. Raise the limit to open a channel.`
    throw new Problem(402, 'over_delay', detail)
  }

  return calls.inTurn(call.url.origin, call.init, async (tabs) => {
    const resumed = await calls.resume(call, tabs)
    if (resumed) return { channel: toChannel(resumed.tab.channel), response: resumed.response }
    const live = tabs.filter(({ channel }) => channel.status === 'open' || channel.status === 'opening')
    const known = quotes.filter((quote) => live.some(({ channel }) => pays(channel, quote)))
    const choice = choose(nameOf(call), [...known, ...quotes], assets, cap)
    const { quote, asset } = choice
    const tab = live.find(({ channel }) => pays(channel, quote)) ?? new Tab(calls.parts, draft(calls, call, quote))
    const { channel } = tab
    const amount = (deposit * 10n ** BigInt(asset.decimals)) / asset.worth
    if (amount === 0n || amount + remainingIn(channel) < quote.price.amount) throw tooSmall(call, choice)

    const sign = () => signDeposit(account, channel, choice, amount)
    await tab.update({
      deposit: await prepaid.deposit(channel.id, costOf(amount, asset), unsent(channel, amount), sign),
    })
    const sent = await tab.pay(call, choice, 'deposit')
    if (!sent) throw tooSmall(call, choice)
    const response = calls.answer(call, tab, sent)
    if (sent.note.answered || !tab.channel.deposit) return { channel: toChannel(tab.channel), response }
    discard(response)
    const detail = `${nameOf(call)} did not take the deposit: ${refusalIn(sent.delivery)}. It is taken only with a call that succeeds. Mend the call or the deposit, and open the channel again.`
    throw new Problem(402, 'deposit_refused', detail, { channel: channel.id })
  })
}

/** The seller's terms for a channel, from its answer to an unpaid call. */
export async function askForChannel(line: Line, call: Call): Promise<ChannelQuote[]> {
  const response = answerOf(call, await deliver(line, call))
  const quotes = response.status === 402 ? channelQuotes(x402In(response.headers).challenge) : []
  const said = describeRefusal(await readAnswer(response))
  discard(response)
  if (quotes.length > 0) return quotes
  const detail = `${nameOf(call)} answered ${said}, and offers no channel. Name a priced route that takes batch-settlement.`
  throw new Problem(402, 'no_channel_offered', detail)
}

export function refusalIn(delivery: Delivery): string {
  if (!delivery.response) return 'no answer'
  return `${describeRefusal(delivery)}${delivery.problem ? ` (${delivery.problem.message})` : ''}`
}

/** An earlier try's deposit is sent again while it lasts, since the chain takes it once. */
function unsent({ deposit }: StoredChannel, amount: bigint) {
  const secondsLeft = Number(deposit?.validBefore) - Date.now() / 1000
  return deposit?.amount === String(amount) && secondsLeft > 30 ? deposit : undefined
}

function draft({ payer }: ChannelCalls, { url, method }: Call, quote: ChannelQuote): StoredChannel {
  const { network, payTo: receiver, asset: token } = quote.price
  const { receiverAuthorizer, withdrawDelay } = quote
  const config = {
    payer,
    payerAuthorizer: payer,
    receiver,
    receiverAuthorizer,
    token,
    withdrawDelay,
    salt: randomWord(),
  }
  return {
    ...{ id: channelIdOf(network, config), url: url.href, method, network, config },
    ...{ status: 'opening', balance: '0', charged: '0', signed: '0', createdAt: Date.now() },
  }
}

function tooSmall(call: Call, { cost }: Choice<ChannelQuote>): Problem {
  const detail = `The deposit does not cover ${nameOf(call)}, which costs ${formatDollars(cost)}. Deposit more.`
  return new Problem(402, 'deposit_too_small', detail)
}
