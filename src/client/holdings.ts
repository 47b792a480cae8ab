import { type Address, type Hex, toAddress } from '../values/address.js'
import { messageOf, Problem } from '../values/problem.js'
import { type Account, walletRequired } from './account.js'
import { discard } from './body.js'
import { type Fetch, idempotencyHeader, readUrl } from './call.js'
import { answerOf, deliver, pause } from './delivery.js'
import { catalogue, type Offer, purchase, type Voucher, voucherPage } from './documents.js'
import { type Amount, readDollars } from './dollars.js'
import { type Abortable, callAsHolder, documentOf, exchangeCall, unexpected } from './exchange-requests.js'
import type { Line } from './line.js'
import { type OnChainWallet, readAddress, type TokenCap } from './on-chain.js'
import { printable } from './printable.js'
import { type Receipt, receiptOf } from './receipt.js'
import { demandOf, problemOf } from './refusal.js'
import { openVoucher, type VoucherAccess, voucherAccess } from './voucher-access.js'
import type { VoucherStore } from './voucher-store.js'
import type { Wallet } from './wallet.js'

/** A voucher and a key to it, which the buyer has stored. */
export interface Purchase {
  readonly voucher: Voucher
  readonly key: string
  /** Calls with this key alone. It never pays. */
  readonly fetch: Fetch
  readonly receipt?: Receipt | undefined
  /** Present when it was accepted on chain. It has no transaction when an earlier try had paid. */
  readonly minted?: { readonly tokenId: bigint; readonly transaction?: Hex }
}

/** A voucher that was bought for someone else, who makes their own key with `recover`. */
export interface Gift extends Pick<Purchase, 'receipt' | 'minted'> {
  readonly voucher: Pick<Voucher, 'id' | 'holder'>
  readonly key: null
}

export interface AcceptOptions extends Abortable {
  /** Takes the place of `maxPerCall`; the budget still holds. */
  readonly max?: Amount | undefined
  /** Who holds the voucher. The default is the buyer. */
  readonly holder?: Address | undefined
  /** Accepts in the registry even an offer that could be paid for with no gas. */
  readonly onChain?: boolean | undefined
  /** Lets an offer on chain be paid for in a token that is not among the buyer's assets. */
  readonly token?: TokenCap | undefined
  /** Calls with the same one pay once. On chain, that holds from any process and for ever. */
  readonly idempotencyKey?: string | undefined
}

/** What a buyer does at a Scrip exchange. `origin` may be any address on it. */
export interface Holdings {
  offers(origin: string | URL, options?: Abortable): Promise<Offer[]>
  /** Obtains a voucher, on chain if the offer is sold only there. */
  accept(origin: string | URL, offerId: string, options?: AcceptOptions & { holder?: undefined }): Promise<Purchase>
  accept(origin: string | URL, offerId: string, options: AcceptOptions): Promise<Purchase | Gift>
  /** All the wallet's vouchers there, whether or not the buyer has keys to them. */
  vouchers(origin: string | URL, options?: Abortable): Promise<Voucher[]>
  /** One voucher, managed with the wallet's signature. */
  voucher(origin: string | URL, voucherId: string): VoucherAccess
  /** Makes a new full key and stores it in place of any other. Older keys work until they are revoked. */
  recover(origin: string | URL, voucherId: string, options?: Abortable): Promise<Purchase>
}

const maxPages = 1000
const longestImport = 120_000

export function holdings(buyer: {
  line: Line
  account: Account | undefined
  wallet: Wallet
  onChain: OnChainWallet
  store: VoucherStore
  cap: bigint
  /** Whether `wallet` pays with a vault's funds, and not the account's. */
  fromVault: boolean
}): Holdings {
  const { line, account, wallet, onChain, store } = buyer

  const access = (origin: string | URL, id: string) =>
    voucherAccess(readUrl(origin).origin, id, (call) => callAsHolder(line, call, account))

  /** Reads the store first, so that a damaged one is found before any money moves. */
  async function shelfAt(url: string | URL, need: string) {
    const { origin } = readUrl(url)
    if (!account) throw walletRequired(need)
    const holder = toAddress(account.address)
    const stored = await store.list(holder, origin)
    async function keep(voucher: Voucher, key: string): Promise<Purchase> {
      const { id, createdAt, expiresAt } = voucher
      try {
        await store.save({ holder, origin, id, key, createdAt: createdAt.getTime(), expiresAt: expiresAt?.getTime() })
      } catch (cause) {
        const detail = `The voucher ${printable(id)} is yours, but its key was not stored: ${messageOf(cause)}.`
        const problem = new Problem(500, 'key_not_stored', `${detail} Then recover the voucher.`, { voucher: id })
        throw Object.assign(problem, { cause })
      }
      return { voucher, key, fetch: openVoucher(origin, key, line).fetch }
    }
    return { holder, stored, keep }
  }

  async function offers(origin: string | URL, options?: Abortable): Promise<Offer[]> {
    const call = exchangeCall(origin, 'GET', ['offers'], options)
    return (await documentOf(call, answerOf(call, await deliver(line, call)), catalogue)).offers
  }

  async function recover(origin: string | URL, voucherId: string, options?: Abortable, label = 'recovered') {
    const { stored, keep } = await shelfAt(origin, 'Only its holder can recover a voucher')
    const voucher = await access(origin, voucherId).read(options)
    const { key } = await access(origin, voucherId).createKey({ label, signal: options?.signal })
    const recovered = await keep(voucher, key)
    for (const older of stored) if (older.id === voucher.id) await store.remove(older)
    return recovered
  }

  /** The exchange knows a voucher that was accepted on chain only once its block is confirmed. */
  async function collect(
    origin: string | URL,
    id: string,
    signal: AbortSignal | undefined,
    label: string,
  ): Promise<Purchase> {
    for (let waited = 0, wait = 200; ; waited += wait, wait = Math.min(4000, wait * 1.5)) {
      try {
        return await recover(origin, id, { signal }, label)
      } catch (error) {
        if (!(error instanceof Problem) || error.code === 'key_not_stored') throw error
        if (error.code !== 'voucher_not_found' || waited > longestImport) {
          const detail = `The voucher ${id} is paid for, but the exchange gave no key (${error.code}). Recover it later.`
          throw new Problem(504, 'voucher_pending', detail, { voucher: id })
        }
      }
      await pause(wait, signal)
    }
  }

  async function accept(origin: string | URL, offerId: string, options: AcceptOptions = {}): Promise<Purchase | Gift> {
    const { max = buyer.cap, signal, token } = options
    const cap = readDollars('max', max)
    const base = exchangeCall(origin, 'POST', ['offers', offerId, 'accept'], { signal })
    const call = { ...base, idempotencyKey: options.idempotencyKey ?? base.idempotencyKey }
    if (options.idempotencyKey !== undefined) call.headers.set(idempotencyHeader, options.idempotencyKey)
    const { keep, holder: payer } = await shelfAt(origin, 'A voucher needs a holder')
    const holder = options.holder === undefined ? payer : readAddress('holder', options.holder)
    if (holder !== payer) call.url.searchParams.set('holder', holder)

    let response = options.onChain ? undefined : await callAsHolder(line, call, account)
    if (response && (await problemOf(response))?.code !== 'offer_on_chain_only') {
      // A vault signs no proof, so a voucher of its own could never be recovered. The delegate is named instead.
      const forDelegate = buyer.fromVault && holder === payer && response.status === 402
      if (forDelegate) {
        discard(response)
        call.url.searchParams.set('holder', holder)
        response = await callAsHolder(line, call, account)
        if ((await problemOf(response))?.code === 'holder_not_allowed') {
          discard(response)
          throw new Problem(402, 'no_payable_price', 'A trial goes to whoever pays for it. Buy it from a wallet.')
        }
      }
      const demand = await demandOf(call, response)
      if (demand) {
        discard(response)
        response = await wallet.pay(call, demand, cap)
      }
      const { voucher, key } = await documentOf(call, response, purchase)
      if (holder !== payer) return { voucher, key: null, receipt: receiptOf(response) }
      if (forDelegate) return { ...(await collect(origin, voucher.id, signal, 'bought')), receipt: receiptOf(response) }
      if (key === null) throw unexpected(call, 'answered with a wrong key')
      return { ...(await keep(voucher, key)), receipt: receiptOf(response) }
    }

    discard(response)
    if (buyer.fromVault) {
      const detail = 'A vault pays only by x402 or MPP, and not on chain. Buy this from a wallet.'
      throw new Problem(402, 'no_payable_price', detail)
    }
    const offer = (await offers(origin, { signal })).find(({ id }) => id === offerId)?.onChain
    if (!offer) {
      const detail = `The exchange sells no offer ${JSON.stringify(offerId)} on chain. Look at onChain in its offers.`
      throw new Problem(404, 'offer_not_found', detail)
    }
    const { id, ...minted } = await onChain.accept(offer, {
      holder,
      cap,
      token,
      signal,
      idempotencyKey: call.idempotencyKey,
    })
    return {
      ...(holder === payer
        ? await collect(origin, id, signal, 'accepted on chain')
        : { voucher: { id, holder }, key: null }),
      minted,
    }
  }

  return {
    offers,
    // Only a call that names a holder can end in a gift.
    accept: accept as Holdings['accept'],

    async vouchers(origin, options) {
      const vouchers: Voucher[] = []
      const call = exchangeCall(origin, 'GET', ['vouchers'], options)
      for (let pages = 0; pages < maxPages; pages++) {
        const page = await documentOf(call, await callAsHolder(line, call, account), voucherPage)
        vouchers.push(...page.vouchers)
        if (page.next === null) return vouchers
        if (page.next === call.url.searchParams.get('after')) break
        call.url.searchParams.set('after', page.next)
      }
      throw unexpected(call, 'lists vouchers without end')
    },

    voucher: access,

    recover: (origin, voucherId, options) => recover(origin, voucherId, options),
  }
}
