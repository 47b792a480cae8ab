import { toAddress } from '../values/address.js'
import { messageOf, Problem } from '../values/problem.js'
import { type Account, walletRequired } from './account.js'
import { discard } from './body.js'
import { type Fetch, readUrl } from './call.js'
import { answerOf, deliver } from './delivery.js'
import { catalogue, type Offer, purchase, type Voucher, voucherPage } from './documents.js'
import { type Amount, readDollars } from './dollars.js'
import { type Abortable, callAsHolder, documentOf, exchangeCall, unexpected } from './exchange-requests.js'
import type { Line } from './line.js'
import { printable } from './printable.js'
import { type Receipt, receiptOf } from './receipt.js'
import { openVoucher, type VoucherAccess, voucherAccess } from './voucher-access.js'
import type { VoucherStore } from './voucher-store.js'
import { demandOf, type Wallet } from './wallet.js'

/** A voucher and a key to it, which the buyer has stored. */
export interface Purchase {
  readonly voucher: Voucher
  readonly key: string
  /** Calls with this key alone. It never pays. */
  readonly fetch: Fetch
  readonly receipt?: Receipt | undefined
}

/** What a buyer does at a Scrip exchange. `origin` may be any address on it. */
export interface Holdings {
  offers(origin: string | URL, options?: Abortable): Promise<Offer[]>
  /** Obtains a voucher. `max` takes the place of `maxPerCall`; the budget still holds. */
  accept(origin: string | URL, offerId: string, options?: Abortable & { max?: Amount | undefined }): Promise<Purchase>
  /** All the wallet's vouchers there, whether or not the buyer has keys to them. */
  vouchers(origin: string | URL, options?: Abortable): Promise<Voucher[]>
  /** One voucher, managed with the wallet's signature. */
  voucher(origin: string | URL, voucherId: string): VoucherAccess
  /** Makes a new full key and stores it in place of any other. Older keys work until they are revoked. */
  recover(origin: string | URL, voucherId: string, options?: Abortable): Promise<Purchase>
}

const maxPages = 1000

export function holdings(buyer: {
  line: Line
  account: Account | undefined
  wallet: Wallet
  store: VoucherStore
  cap: bigint
}): Holdings {
  const { line, account, wallet, store } = buyer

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
    return { stored, keep }
  }

  return {
    async offers(origin, options) {
      const call = exchangeCall(origin, 'GET', ['offers'], options)
      return (await documentOf(call, answerOf(call, await deliver(line, call)), catalogue)).offers
    },

    async accept(origin, offerId, { max = buyer.cap, signal } = {}) {
      const cap = readDollars('max', max)
      const call = exchangeCall(origin, 'POST', ['offers', offerId, 'accept'], { signal })
      const { keep } = await shelfAt(origin, 'A voucher needs a holder')
      let response = await callAsHolder(line, call, account)
      const demand = demandOf(response)
      if (demand) {
        discard(response)
        response = await wallet.pay(call, demand, cap)
      }
      const { voucher, key } = await documentOf(call, response, purchase)
      return { ...(await keep(voucher, key)), receipt: receiptOf(response) }
    },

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

    async recover(origin, voucherId, options) {
      const { stored, keep } = await shelfAt(origin, 'Only its holder can recover a voucher')
      const voucher = await access(origin, voucherId).read(options)
      const { key } = await access(origin, voucherId).createKey({ label: 'recovered', signal: options?.signal })
      const recovered = await keep(voucher, key)
      for (const older of stored) if (older.id === voucher.id) await store.remove(older)
      return recovered
    },
  }
}
