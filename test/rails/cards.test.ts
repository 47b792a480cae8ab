import fc from 'fast-check'
import { generatePrivateKey, privateKeyToAccount } from 'viem/accounts'
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test, vi } from 'vitest'
import { prepareGrant } from '../../src/exchange/grant.js'
import { parseConfig, serve } from '../../src/index.js'
import { Checkouts } from '../../src/ledger/card-checkouts.js'
import { audit } from '../../src/operations/audit.js'
import { refund } from '../../src/operations/refund.js'
import { subjectOf } from '../../src/rails/card/events.js'
import { checkCardPayment, refundCardPayment } from '../../src/rails/card/returns.js'
import { payerOf, priceOf } from '../../src/rails/card/terms.js'
import { gatewayMarket } from '../promises/gateway-market.js'
import { cardPurse } from '../promises/purses.js'
import { keepsThePromises } from '../promises/suite.js'
import { type CardShop, openCardShop } from '../support/card-shop.js'
import { startTestChain, type TestChain } from '../support/chain.js'
import { deployOn } from '../support/contracts.js'
import { silentLog } from '../support/exchange.js'
import { holdOf, newDatabase } from '../support/ledgers.js'
import { createDatabase } from '../support/postgres.js'
import { StripeStandIn } from '../support/stripe.js'
import { officialFetch } from '../support/x402.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

const someone = () => privateKeyToAccount(generatePrivateKey())
const member = someone()
const offers = {
  pack: { price: '$1', credits: 3, description: 'Three <b>calls</b>' },
  taster: { price: '$0.50', credits: 1, trial: true },
  club: { price: '$2', credits: 1, conditions: [{ kind: 'holder', address: member.address }] },
  later: { price: '$2', credits: 1, conditions: [{ kind: 'timeWindow', from: '2999-01-01T00:00:00Z' }] },
  small: { price: '$0.49', credits: 1 },
  odd: { price: '$1.005', credits: 1 },
  free: { price: 'free', credits: 1 },
}
const eventually = { timeout: 20_000 }
const times = <T>(count: number, work: () => Promise<T>) => Promise.all(Array.from({ length: count }, work))

keepsThePromises('the gateway, paid by a voucher that a card bought', async () => {
  const stripe = await new StripeStandIn().start()
  const market = await gatewayMarket(chain, cardPurse(stripe), {})
  return { ...market, stop: () => market.stop().finally(() => stripe.stop()) }
})

describe.each(['SQLite', 'two nodes on PostgreSQL'])('cards on %s', (engine) => {
  let shop: CardShop
  let stripe: CardShop['stripe']
  beforeAll(async () => {
    const shared = engine !== 'SQLite' && {
      nodes: 2,
      config: { database: await createDatabase(inject('postgresUrl')) },
    }
    shop = await openCardShop(chain, { offers, ...shared })
    stripe = shop.stripe
  })
  afterAll(() => shop.stop())

  async function bought() {
    const sale = await shop.checkout()
    const completed = stripe.pay(sale.session)
    const { json, headers } = await sale.collect()
    return { ...sale, completed, key: json.key, voucher: json.voucher.id, payment: headers.get('scrip-receipt') ?? '' }
  }

  function takeStripeDown() {
    stripe.down = true
    onTestFinished(() => {
      stripe.down = false
    })
  }

  test('1. One payment, one call: 20 webhooks and collections at once grant one voucher', async () => {
    const sale = await shop.checkout()
    const event = stripe.pay(sale.session)
    const [heard, got] = await Promise.all([times(10, () => shop.deliver(event)), times(10, () => sale.collect())])
    expect(new Set([...heard, ...got.map(({ status }) => status)])).toEqual(new Set([200]))
    expect(new Set(got.map(({ text }) => text)).size).toBe(1)
    expect([await sale.entries(), (await sale.vouchers()).length]).toEqual([['payment 100'], 1])
  })

  test('2. No overdraft: the voucher gives the credits that were paid for, and no more', async () => {
    const { key } = await bought()
    const calls = await times(8, () => shop.call(key))
    expect(calls.filter(({ status }) => status === 200)).toHaveLength(3)
  })

  test('3. No answer, no charge: a checkout that Stripe cannot make leaves nothing, and its proof unused', async () => {
    const before = await shop.exchange.query('SELECT id FROM checkouts')
    takeStripeDown()
    const refused = await shop.askAs(member, '/scrip/v1/offers/club/checkout')
    expect(refused.json).toMatchObject({ status: 503, code: 'stripe_unavailable' })
    expect(await shop.exchange.query('SELECT id FROM checkouts')).toHaveLength(before.length)
    stripe.down = false
    expect([(await refused.again()).status, (await refused.again()).json.code]).toEqual([201, 'proof_used'])
  })

  test('4. No charge, no answer: an open, delayed, failed or expired checkout gives nothing', async () => {
    const [slow, failing, left] = [await shop.checkout(), await shop.checkout(), await shop.checkout()]
    expect((await slow.collect()).json).toMatchObject({ status: 409, code: 'checkout_in_progress', state: 'open' })
    const completed = stripe.pay(slow.session, { delayed: true })
    await shop.deliver(completed)
    expect((await slow.collect()).json).toMatchObject({ status: 409, state: 'processing' })
    stripe.pay(failing.session, { delayed: true })
    await shop.deliver(stripe.endDelay(failing.session, 'failed'))
    await shop.deliver(stripe.expire(left.session))
    expect((await failing.collect()).json).toMatchObject({ status: 410, code: 'checkout_failed' })
    expect((await left.collect()).json).toMatchObject({ status: 410, code: 'checkout_expired' })
    for (const sale of [slow, failing, left]) expect([await sale.entries(), await sale.vouchers()]).toEqual([[], []])

    await shop.deliver(stripe.endDelay(slow.session, 'succeeded'))
    await shop.deliver(completed)
    expect(await slow.entries()).toEqual(['payment 100'])
    expect((await shop.call((await slow.collect()).json.key)).status).toBe(200)
  })

  test('5. Retries are safe: the secret yields the same key again, and a new one once that is revoked', async () => {
    const sale = await bought()
    takeStripeDown()
    expect((await sale.collect()).json.key).toBe(sale.key)
    const [path, headers] = [`/scrip/v1/vouchers/${sale.voucher}/keys`, { authorization: `Bearer ${sale.key}` }]
    const { keys } = (await shop.ask(path, { method: 'GET', headers })).json
    expect(keys).toHaveLength(1)
    await shop.ask(`${path}/${keys[0].id}`, { method: 'DELETE', headers })
    const { key } = (await sale.collect()).json
    expect([(await shop.call(sale.key)).status, (await shop.call(key)).status]).toEqual([401, 200])
    expect(await sale.entries()).toEqual(['payment 100'])
  })

  test('5. Retries are safe: while Stripe is away, a buyer who has paid and the webhook are told 503', async () => {
    const sale = await shop.checkout()
    const event = stripe.pay(sale.session)
    takeStripeDown()
    expect([(await sale.collect()).status, await shop.deliver(event)]).toEqual([503, 503])
    stripe.down = false
    expect([await shop.deliver(event), await sale.entries()]).toEqual([200, ['payment 100']])
  })

  test('6. A crash loses nothing: a booking that a dead node left is made again, once', async () => {
    const sale = await shop.checkout()
    stripe.pay(sale.session)
    const { ledger } = shop.parts
    const checkouts = new Checkouts(ledger.store)
    await checkouts.advance(sale.id, 'paid', sale.session.payment_intent ?? '')
    const checkout = await checkouts.find('id', sale.id)
    if (!checkout) throw new Error('The checkout is missing.')
    const [payer, claim] = [payerOf(checkout), `stripe:test/${checkout.intent}`]
    const names = { rail: 'card', method: 'card', evidence: sale.id, payer, claim }
    const hold = holdOf({
      payment: { ...priceOf(checkout), ...names, expiresAt: 8e15, funds: { balance: undefined, block: 1 } },
      grant: prepareGrant(checkout.terms.capability, payer, Date.now()),
    })
    await ledger.holds.place(hold)
    await checkouts.attach(sale.id, hold.id)
    ledger.store.leases.holds.delete(hold.id)

    await expect.poll(async () => (await sale.collect()).status, eventually).toBe(200)
    expect((await sale.vouchers()).map(({ id }) => id === hold.grant?.voucher.id)).toEqual([false])
    expect([await checkouts.attach(sale.id, hold.id), await sale.entries()]).toEqual([false, ['payment 100']])
  })

  test("7. Closed by default: only a checkout's own secret collects it, and the secret pays for nothing else", async () => {
    const [sale, other] = [await bought(), await shop.checkout()]
    const path = `/scrip/v1/checkouts/${sale.id}/collect`
    expect((await shop.ask(path)).json.code).toBe('secret_required')
    for (const wrong of [other.secret, sale.session.id, sale.key, 'x']) {
      expect((await shop.ask(path, { headers: { authorization: `Bearer ${wrong}` } })).status).toBe(404)
    }
    expect((await shop.call(sale.secret)).status).toBe(402)
    const kept = JSON.stringify([
      await shop.exchange.query('SELECT * FROM checkouts'),
      shop.exchange.logs,
      sale.session,
    ])
    for (const secret of [sale.secret, sale.key, stripe.secretKey]) expect(kept).not.toContain(secret)
  })

  test('refunds, even in part, revoke the voucher and are each booked once; one that fails is booked back', async () => {
    const sale = await bought()
    expect((await shop.call(sale.key)).status).toBe(200)
    const first = stripe.refund(sale.session, 30)
    await shop.deliver(first)
    expect((await shop.call(sale.key)).json.code).toBe('voucher_revoked')
    const second = stripe.refund(sale.session, 70)
    const heard = await Promise.all([second, first, sale.completed, second].map(shop.deliver))
    expect([heard, await sale.entries()]).toEqual([Array(4).fill(200), ['payment 100', 'refund 30', 'refund 70']])
    await shop.deliver(stripe.failRefund(sale.session))
    expect((await sale.entries()).sort()).toEqual(['payment 100', 'payment 70', 'refund 30', 'refund 70'])
    expect((await sale.collect()).json).toMatchObject({ status: 410, code: 'checkout_revoked', reason: 'refunded' })
  })

  test('a dispute or an inquiry revokes the voucher for good, and the money of a won one is booked back', async () => {
    const [sale, asked] = [await bought(), await bought()]
    const opened = stripe.dispute(sale.session)
    await shop.deliver(opened)
    expect(await sale.entries()).toEqual(['payment 100', 'refund 100'])
    await shop.deliver(stripe.winDispute(sale.session))
    await shop.deliver(opened)
    await shop.deliver(stripe.dispute(asked.session, { inquiry: true }))
    expect(await sale.entries()).toEqual(['payment 100', 'payment 100', 'refund 100'])
    expect(await asked.entries()).toEqual(['payment 100'])
    for (const { key } of [sale, asked]) expect((await shop.call(key)).json.code).toBe('voucher_revoked')
  })

  test.each(['refund', 'dispute'] as const)(
    'a %s heard before or with the completion leaves no voucher',
    async (act) => {
      for (const racing of [false, true, true]) {
        const sale = await shop.checkout()
        const completed = stripe.pay(sale.session)
        const rivals = racing && Promise.all([shop.deliver(completed), sale.collect()])
        if (racing) await sale.entries()
        expect(await shop.deliver(stripe[act](sale.session))).toBe(200)
        await rivals
        await shop.deliver(completed)
        expect(await sale.vouchers()).toMatchObject([{ revoked_at: expect.any(Number) }])
        expect([await sale.entries(), await sale.owed()]).toEqual([['payment 100', 'refund 100'], []])
      }
    },
  )

  test('a trial takes a proved address, once; paid for twice all the same, the second payment is refunded', async () => {
    const [as, path] = [someone(), '/scrip/v1/offers/taster/checkout']
    expect((await shop.ask(path)).json.code).toBe('proof_required')
    const [first, second] = [await shop.checkout('taster', { as }), await shop.checkout('taster', { as })]
    await shop.deliver(stripe.pay(first.session))
    expect((await first.collect()).json).toMatchObject({ voucher: { holder: as.address }, key: expect.any(String) })
    expect((await shop.askAs(as, path)).json.code).toBe('trial_used')
    const completed = stripe.pay(second.session)
    await times(3, () => shop.deliver(completed))
    expect((await second.collect()).json).toMatchObject({ status: 410, reason: 'trial_used' })
    expect(await second.entries()).toEqual(['payment 50', 'refund 50'])
    expect(await second.vouchers()).toMatchObject([{ revoked_at: expect.any(Number) }])
  })

  test("an operator's refund repays what is left, once, even when Stripe's answer is lost", async () => {
    const sale = await bought()
    stripe.refund(sale.session, 25)
    const codes = (await checkCardPayment(shop.parts, sale.payment)).map(({ code }) => code)
    expect(codes).toEqual(['entry_missing', 'voucher_not_revoked'])
    stripe.dropAnswers = 1
    const done = { amount: 100n, voucher: sale.voucher, transaction: sale.session.payment_intent }
    expect(await refundCardPayment(shop.parts, sale.payment)).toEqual({ ...done, already: false })
    expect(await refundCardPayment(shop.parts, sale.payment)).toEqual({ ...done, already: true })
    expect(await sale.entries()).toEqual(['payment 100', 'refund 25', 'refund 75'])
    expect(await checkCardPayment(shop.parts, sale.payment)).toEqual([])
    expect((await shop.call(sale.key)).json.code).toBe('voucher_revoked')
    await expect(refundCardPayment(shop.parts, 'chg_none')).rejects.toThrow('not a settled card payment')
  })

  test('scrip refund repays a card through Stripe with no key, and the audit holds it to Stripe', async () => {
    const [sale, { config }] = [await bought(), shop.exchange]
    const faults = async () => (await audit(config)).discrepancies.filter(({ id }) => id.startsWith(sale.payment))
    const keys = () => expect.unreachable()
    stripe.refund(sale.session, 25)
    expect(await faults()).toMatchObject([{ code: 'entry_missing' }, { code: 'voucher_not_revoked' }])
    for (const outcome of ['refunded', 'already_refunded']) {
      expect(await refund(config, sale.payment, { keys })).toMatchObject({
        outcome,
        amount: 100n,
        voucher: sale.voucher,
      })
    }
    expect([await sale.entries(), await faults()]).toEqual([['payment 100', 'refund 25', 'refund 75'], []])
  })

  test('a payment and a refund are booked with no webhook and no buyer, and the voucher is owed until collected', async () => {
    const [sale, gone] = [await shop.checkout(), await bought()]
    stripe.pay(sale.session)
    stripe.refund(gone.session)
    shop.exchange.skip(61_000)
    await expect.poll(sale.owed, eventually).toHaveLength(1)
    await expect.poll(gone.entries, eventually).toEqual(['payment 100', 'refund 100'])
    expect((await shop.call((await sale.collect()).json.key)).status).toBe(200)
    await expect.poll(sale.owed, eventually).toEqual([])
  })

  test('8. The books balance', async () => {
    const sale = await bought()
    await shop.deliver(stripe.refund(sale.session, 1))
    expect(await shop.faults()).toEqual([])
    const { engine } = shop.parts.ledger
    await engine.transaction([], (sql) => sql.run('DELETE FROM card_movements WHERE payment = ?', [sale.payment]))
    expect(await shop.faults()).toMatchObject([{ code: 'entry_unexplained' }])
  })
})

describe('selling by card', () => {
  let shop: CardShop
  beforeAll(async () => {
    shop = await openCardShop(chain, { offers })
  })
  afterAll(() => shop.stop())

  test('the catalogue and the 402 name the card option of the offers that a card can pay', async () => {
    const card = { checkout: '/scrip/v1/offers/pack/checkout', amount: '100', currency: 'usd' }
    const listed = (await shop.ask('/scrip/v1/offers', { method: 'GET' })).json.offers
    expect(listed).toMatchObject([{ card }, { card: { amount: '50' } }, {}, {}, ...Array(3).fill({ card: null })])
    expect((await shop.ask('/scrip/v1/offers/pack/accept')).json.payment_methods.card).toEqual(card)
    for (const path of ['/scrip/v1/offers/small/accept', '/paid/x']) {
      expect((await shop.ask(path)).json.payment_methods?.card).toBeUndefined()
    }
  })

  test('a buyer who would be refused is never sent to pay', async () => {
    const { account } = await chain.wallet(500_000n)
    await officialFetch(account)(`${shop.exchange.url}/scrip/v1/offers/taster/accept`, { method: 'POST' })
    const before = shop.stripe.sessions.size
    const path = (offer: string, query = '') => `/scrip/v1/offers/${offer}/checkout${query}`
    const refusals = await Promise.all([
      ...['small', 'odd', 'free', 'none', 'later', 'club'].map((offer) => shop.ask(path(offer))),
      shop.askAs(account, path('club')),
      shop.askAs(account, path('taster')),
      shop.ask(path('taster', `?holder=${member.address}`)),
      shop.ask(path('pack', '?holder=0x12')),
      shop.ask(path('pack'), { body: JSON.stringify({ holder: member.address }) }),
    ])
    expect(refusals.map(({ json }) => json.code)).toEqual([
      ...[...Array(3).fill('card_not_accepted'), 'offer_not_found', 'right_not_started', 'proof_required'],
      ...['not_holder', 'trial_used', 'holder_not_allowed', 'malformed_request', 'malformed_request'],
    ])
    expect(shop.stripe.sessions.size).toBe(before)
  })

  test('a holder who is only named gets the voucher, and the buyer no key', async () => {
    const sale = await shop.checkout('pack', { query: `?holder=${member.address}` })
    shop.stripe.pay(sale.session)
    const { json } = await sale.collect()
    expect(json).toMatchObject({ voucher: { holder: member.address }, key: null })
    const { key } = (await shop.askAs(member, `/scrip/v1/vouchers/${json.voucher.id}/keys`)).json
    expect((await shop.call(key)).status).toBe(200)
  })

  test('a webhook that Stripe did not just sign is refused', async () => {
    const sale = await shop.checkout()
    const { stripe } = shop
    const event = stripe.pay(sale.session)
    const good = stripe.signed(event)
    const changed = [{ headers: {} }, { body: `${good.body} ` }, { body: '' }].map((part) => ({ ...good, ...part }))
    for (const bad of [stripe.signed(event, { secret: 'whsec_x' }), stripe.signed(event, { age: 600 }), ...changed]) {
      expect((await shop.ask('/scrip/v1/cards/webhook', bad)).json).toMatchObject({
        status: 400,
        code: 'webhook_invalid',
      })
    }
    expect(await sale.vouchers()).toEqual([])
  })

  test('events of other products, and sessions of another mode, amount or currency, grant nothing', async () => {
    const { stripe } = shop
    const ours = await shop.checkout()
    const foreign = { ...ours.session, id: 'cs_test_other' }
    stripe.sessions.set(foreign.id, foreign)
    const events = [stripe.pay(foreign), stripe.refund(foreign), { ...stripe.pay(ours.session), livemode: true }]
    for (const event of [...events, { type: 'invoice.paid' }]) expect(await shop.deliver(event)).toBe(200)
    expect(await ours.vouchers()).toEqual([])
    for (const change of [{ amount_total: 99 }, { currency: 'eur' }, { mode: 'subscription' }, { livemode: true }]) {
      const sale = await shop.checkout()
      expect(await shop.deliver(stripe.pay(Object.assign(sale.session, change)))).toBe(200)
      expect([(await sale.collect()).json.code, await sale.vouchers()]).toEqual(['checkout_mismatched', []])
    }
  })

  test("one session is made when Stripe's first answer is lost", async () => {
    const before = shop.stripe.sessions.size
    shop.stripe.dropAnswers = 1
    await shop.checkout()
    expect(shop.stripe.sessions.size).toBe(before + 1)
  })

  test('the success page is plain escaped text, and shows the key only for the secret', async () => {
    const sale = await shop.checkout()
    const page = (init: RequestInit = { method: 'GET' }) => shop.ask(String(sale.session.success_url), init, '')
    expect((await page()).text).toContain('Waiting for the payment')
    shop.stripe.pay(sale.session)
    const { text, headers } = await page()
    expect(text).toMatch(/Payment received[\s\S]*\$1\.00\. Three &lt;b&gt;calls/)
    expect(text).not.toMatch(/<script|scrip_/)
    expect(headers.get('content-security-policy')).toContain("default-src 'none'")
    expect(await page({ body: 'secret=wrong' })).toMatchObject({ status: 404, text: expect.stringContaining('<h1>') })
    expect((await page({ body: `secret=${sale.secret}` })).text).toContain((await sale.collect()).json.key)
  })

  test('what was sold is the terms at checkout, after a restart without the offer and with a new secret', async () => {
    const sale = await shop.checkout()
    const { servers, source, env } = shop.exchange
    await servers[0]?.close()
    shop.stripe.pay(sale.session)
    const config = parseConfig({ ...source, offers: { other: offers.free } })
    const server = await serve(config, { env: { ...env, SCRIP_SECRET: generatePrivateKey() }, log: silentLog })
    onTestFinished(() => server.close())
    expect((await sale.collect(server.url)).json.voucher).toMatchObject({ offer: 'pack', credits: '3' })
  })
})

describe('setting cards up', () => {
  test("starting checkouts is rate limited, and the seller's own pages are passed on", async () => {
    const pages = { successUrl: 'https://shop.example/ok?s={CHECKOUT_SESSION_ID}', cancelUrl: 'https://shop.example/' }
    const shop = await openCardShop(chain, { offers }, { ...pages, checkoutsPerMinute: 2 })
    onTestFinished(() => shop.stop())
    shop.exchange.skip(60_000 - (Date.now() % 60_000))
    const [{ id, session }] = [await shop.checkout(), await shop.checkout()]
    expect(session).toMatchObject({ success_url: `${pages.successUrl}&checkout=${id}`, cancel_url: pages.cancelUrl })
    const { json, headers } = await shop.ask('/scrip/v1/offers/pack/checkout')
    expect([json.code, headers.has('retry-after'), shop.stripe.sessions.size]).toEqual(['rate_limited', true, 2])
  })

  test('with a registry, a voucher that an address holds is minted, and revoked on chain by its refund', async () => {
    const shop = await openCardShop(chain, { offers, chain: { contracts: await deployOn(chain) } })
    onTestFinished(() => shop.stop())
    const [held, bare] = [await shop.checkout('pack', { as: member }), await shop.checkout()]
    for (const { session } of [held, bare]) await shop.deliver(shop.stripe.pay(session))
    const tokens = () => shop.exchange.query('SELECT minted, revoked FROM tokens')
    await expect.poll(tokens, eventually).toEqual([{ minted: 1, revoked: 0 }])
    await shop.deliver(shop.stripe.refund(held.session))
    await expect.poll(tokens, eventually).toEqual([{ minted: 1, revoked: 1 }])
  })

  test('a publishable key, or a missing stripe package, stops the start with the remedy', async () => {
    const cards = { secretKey: 'pk_test_1', webhookSecret: 'whsec_1', apiUrl: 'http://127.0.0.1:1' }
    const chains = { 'eip155:84532': { rpcUrl: chain.url } }
    expect(() => parseConfig({ payTo: member.address, chains, offers, cards })).toThrow(/secretKey.*sk_test_/)
    vi.doMock('stripe', () => Promise.reject(new Error('Cannot find package')))
    onTestFinished(() => vi.doUnmock('stripe'))
    const more = { database: await newDatabase('sqlite'), cards: { ...cards, secretKey: 'sk_test_1' } }
    const env = { SCRIP_SIGNER_KEY: await chain.gasKey(), SCRIP_SECRET: generatePrivateKey() }
    const config = parseConfig({ payTo: member.address, chains, offers, listen: '0', ...more })
    await expect(serve(config, { env, log: silentLog })).rejects.toThrow('npm install stripe')
  })

  test('any JSON is read as an event about a well-formed id, or about nothing', () => {
    const id = fc.oneof(fc.constant('id_1'), fc.jsonValue())
    const type = fc.constantFrom('checkout.session.completed', 'charge.refunded', 'charge.dispute.closed', 'ping')
    const data = fc.record({ object: fc.record({ id, payment_intent: id }) })
    const events = fc.oneof(fc.jsonValue(), fc.record({ type, livemode: fc.boolean(), data }))
    const property = fc.property(events, (json) => /^\w+$/.test(subjectOf(json, false)?.id ?? 'none'))
    fc.assert(property, { seed: 5, numRuns: 300 })
  })
})
