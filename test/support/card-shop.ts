import type { PrivateKeyAccount } from 'viem'
import { Ledger } from '../../src/ledger/ledger.js'
import { audit } from '../../src/operations/audit.js'
import { openStripe } from '../../src/rails/card/stripe.js'
import { encodeSignatureProof, holderStatement } from '../../src/rights/holder-statement.js'
import type { TestChain } from './chain.js'
import { silentLog, startExchange, type TestExchangeOptions } from './exchange.js'
import { StripeStandIn } from './stripe.js'

export type CardShop = Awaited<ReturnType<typeof openCardShop>>

/** An exchange that takes cards, and its Stripe. Requests go to its nodes in turn. */
export async function openCardShop(chain: TestChain, options: TestExchangeOptions, more: object = {}) {
  const stripe = await new StripeStandIn().start()
  const { secretKey, webhookSecret, url: apiUrl } = stripe
  const cards = { secretKey, webhookSecret, apiUrl, checkoutsPerMinute: 1000, ...more }
  const exchange = await startExchange(chain, { ...options, config: { lease: '1s', cards, ...options.config } })
  const { config, urls } = exchange
  if (!config.cards) throw new Error('The config has no cards.')
  const ledger = await Ledger.open({ ...config, role: 'tool', now: Date.now, log: silentLog })
  let turn = 0

  async function ask(path: string, init: RequestInit = {}, origin = urls[turn++ % urls.length]) {
    const response = await fetch(origin + path, { method: 'POST', ...init })
    const [{ status, headers }, text] = [response, await response.text()]
    return { status, headers, text, json: headers.get('content-type')?.includes('json') ? JSON.parse(text) : undefined }
  }

  /** A POST in which `account` proves its address. */
  async function askAs(account: PrivateKeyAccount, path: string) {
    const { challenge } = (await ask('/scrip/v1/vouchers', { method: 'GET' })).json
    const request = { method: 'POST', url: new URL(exchange.url + path), body: new Uint8Array() }
    const signature = await account.signMessage({ message: holderStatement(account.address, challenge, request) })
    const proof = encodeSignatureProof({ kind: 'holder', address: account.address, nonce: challenge.nonce, signature })
    const again = () => ask(path, { headers: { 'scrip-proof': proof } }, exchange.url)
    return { ...(await again()), again }
  }

  async function checkout(offer = 'pack', { as, query = '' }: { as?: PrivateKeyAccount; query?: string } = {}) {
    const path = `/scrip/v1/offers/${offer}/checkout${query}`
    const { json, text, status } = await (as ? askAs(as, path) : ask(path))
    if (status !== 201) throw new Error(text)
    const { id, secret, url }: Record<'id' | 'secret' | 'url', string> = json
    const paid = 'SELECT id FROM payments WHERE evidence = ?'
    return {
      ...{ id, secret, json, session: stripe.at(url) },
      collect: (origin?: string) =>
        ask(`/scrip/v1/checkouts/${id}/collect`, { headers: { authorization: `Bearer ${secret}` } }, origin),
      vouchers: () =>
        exchange.query<{ id: string; revoked_at: number | null }>(
          `SELECT id, revoked_at FROM vouchers WHERE active = 1 AND charge IN (${paid})`,
          [id],
        ),
      owed: () => exchange.query(`SELECT id FROM owed WHERE id IN (${paid})`, [id]),
      /** Its money in the journal, such as `payment 100`. */
      async entries() {
        const text = 'SELECT kind, amount FROM journal WHERE ? IN (debit, credit) ORDER BY kind, amount'
        const rows = await exchange.query<{ kind: string; amount: string }>(text, [`wallet:card:${id}`])
        return rows.map(({ kind, amount }) => `${kind} ${amount}`)
      },
    }
  }

  return {
    ...{ stripe, exchange, ask, askAs, checkout },
    parts: { ledger, stripe: await openStripe(config.cards) },
    deliver: async (event: Record<string, unknown>) =>
      (await ask('/scrip/v1/cards/webhook', stripe.signed(event))).status,
    call: (key: string) => ask('/paid/x', { headers: { authorization: `Bearer ${key}` } }),
    faults: async () => (await audit(config, { offline: true })).discrepancies,
    async stop() {
      await ledger.close()
      await exchange.stop()
      stripe.stop()
    },
  }
}
