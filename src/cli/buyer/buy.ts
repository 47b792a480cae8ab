import { assetOf, costOf, payableAssets } from '../../client/assets.js'
import { readUrl } from '../../client/call.js'
import type { Offer } from '../../client/index.js'
import { readAddress, type TokenCap } from '../../client/on-chain.js'
import { printable } from '../../client/printable.js'
import { formatMoney } from '../../values/money.js'
import type { Network } from '../../values/network.js'
import { InputError, Problem } from '../../values/problem.js'
import { print } from '../output.js'
import { openBuyer, readAmountFlag, readCountFlag, readNetworkFlag, requireWallet, vaultOf } from './environment.js'
import { describeBalance, describeEnd, describeReceipt, formatCredits, formatSeconds, quoted, table } from './text.js'

export interface BuyOptions {
  readonly max?: string
  readonly network?: string
  readonly holder?: string
  readonly onChain?: boolean
  readonly token?: string
  readonly maxUnits?: string
  readonly idempotencyKey?: string
  readonly vault?: string
  readonly json?: boolean
}

export async function buy(typed: string, named: string | undefined, options: BuyOptions): Promise<void> {
  const { origin, pathname } = readUrl(typed)
  const id = offerIdOf(pathname, named)
  const networks = readNetworkFlag(options.network)
  const typedMax = readAmountFlag('--max', options.max)
  const holder = options.holder === undefined ? undefined : readAddress('--holder', options.holder)
  const token = readTokenFlags(options)
  const vault = id === undefined ? undefined : await vaultOf(options)
  const buyer = openBuyer({ networks, vault })
  if (id === undefined) {
    const offers = await buyer.offers(origin)
    return print(options, { offers }, describeOffers(origin, offers))
  }

  requireWallet('A voucher needs a holder')
  const max = typedMax ?? listedCost(origin, id, await buyer.offers(origin), networks ?? (vault && [vault.network]))
  const { onChain, idempotencyKey } = options
  const bought = await buyer
    .accept(origin, id, { max, holder, token, onChain, idempotencyKey })
    .catch((error: unknown) => {
      if (!(error instanceof Problem) || !['outcome_unknown', 'answer_cut_short'].includes(error.code)) throw error
      const advice = `Before buying again, look for the voucher with: scrip vouchers ${origin}`
      throw new Problem(error.status, error.code, `${error.message} ${advice}`)
    })
  const { voucher, key, receipt, minted } = bought
  const summary =
    bought.key === null
      ? `held by ${voucher.holder}`
      : `${describeBalance(bought.voucher)}, ${describeEnd(bought.voucher)}`
  const lines = [
    printable(`Voucher ${voucher.id}: ${summary}`),
    ...(minted
      ? [`Token ${minted.tokenId}, ${minted.transaction ? `transaction ${minted.transaction}` : 'paid for earlier'}`]
      : []),
    ...(receipt && buyer.spent > 0n ? [describeReceipt(receipt, buyer.spent)] : []),
    ...(key === null
      ? [`Its holder gets a key with: scrip vouchers recover ${origin} ${quoted(voucher.id)}`]
      : [`Key: ${key}`, `It is stored, and scrip call will use it at ${origin}.`]),
  ]
  print(options, { voucher, key, receipt: receipt ?? null, minted }, lines.join('\n'))
}

function readTokenFlags({ token, maxUnits }: BuyOptions): TokenCap | undefined {
  const max = readCountFlag('--max-units', maxUnits)
  if (token === undefined && max === undefined) return undefined
  if (token === undefined || max === undefined) throw new InputError('--token and --max-units go together: give both')
  return { address: token === 'native' ? token : readAddress('--token', token), max }
}

function offerIdOf(pathname: string, named: string | undefined): string | undefined {
  const segment = /^\/scrip\/v1\/offers\/([^/]+)\/accept\/?$/.exec(pathname)?.[1]
  if (segment === undefined) return named
  if (named !== undefined && encodeURIComponent(named) !== segment) {
    throw new InputError(`the URL names the offer ${segment}, and the argument ${named}: give only one`)
  }
  try {
    return decodeURIComponent(segment)
  } catch {
    throw new InputError(`the offer ${segment} in the URL has a broken escape: write a percent sign as %25`)
  }
}

/** The catalogue's price in the token that the buyer would choose, so that the 402 cannot ask for more. */
function listedCost(origin: string, id: string, offers: readonly Offer[], networks: Network[] | undefined): bigint {
  const offer = offers.find((candidate) => candidate.id === id)
  if (!offer) {
    const detail = `${origin} has no offer ${JSON.stringify(id)}. List its offers with: scrip buy ${origin}`
    throw new Problem(404, 'offer_not_found', detail)
  }
  const assets = payableAssets([], networks)
  for (const price of offer.prices) {
    const asset = assetOf(price, assets)
    if (asset) return costOf(price.amount, asset)
  }
  return 0n
}

function describeOffers(origin: string, offers: readonly Offer[]): string {
  if (offers.length === 0) return `${origin} has no offers. Pay for each call with scrip call.`
  const rows = offers.map((offer) => [
    offer.id,
    describePrices(offer),
    offer.credits === null ? 'unlimited calls' : formatCredits(offer.credits),
    offer.duration === null ? 'no expiry' : formatSeconds(offer.duration),
    offer.services?.join(', ') ?? 'all',
    offer.description ?? '',
  ])
  const heading = ['OFFER', 'PRICE', 'GIVES', 'LASTS', 'SERVICES', '']
  return `${table([heading, ...rows])}\n\nBuy one with: scrip buy ${origin} ${quoted(offers[0]?.id ?? '')}`
}

function describePrices({ prices, trial, onChain }: Offer): string {
  const assets = payableAssets()
  const amounts = prices.map((price) => {
    const asset = assetOf(price, assets)
    const token = /^0x0+$/.test(price.asset) ? 'the native coin' : price.asset
    return `${asset ? formatMoney(price.amount, asset) : `${price.amount} units of ${token}`} on ${price.network}`
  })
  return `${amounts.join(' or ') || 'free'}${trial ? ', once' : ''}${onChain?.only ? ', on chain only' : ''}`
}
