import { randomUUID } from 'node:crypto'
import { ExactEvmScheme } from '@x402/evm'
import { wrapFetchWithPayment, x402Client } from '@x402/fetch'
import { type Hex, numberToHex, type PrivateKeyAccount, slice } from 'viem'
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest'
import { multicallAddress } from '../src/values/network.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { prepareShop } from './support/cli.js'
import { startExchange, type TestExchange } from './support/exchange.js'
import { gate } from './support/upstream.js'
import {
  cancel,
  decodeHeader,
  inSeconds,
  officialFetch,
  paymentHeader,
  type Signed,
  signPayment,
  submit,
  type Terms,
  usdc,
} from './support/x402.js'

let chain: TestChain
let exchange: TestExchange
let payer: PrivateKeyAccount

beforeAll(async () => {
  chain = await startTestChain({ token: 'circle', multicall: false })
  exchange = await startExchange(chain)
})
afterAll(() => exchange.stop().then(chain.stop))
beforeEach(async () => {
  exchange.upstream.seen.length = 0
  exchange.upstream.handler = undefined
  payer = (await chain.wallet(10_000n)).account
})

const stranger = '0x000000000000000000000000000000000000dEaD'
const curveOrder = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n

const sign = (terms: Partial<Terms> = {}) => signPayment(payer, { to: exchange.payTo, ...terms })
const send = (headers: Record<string, string>, path = '/paid/a') => fetch(exchange.url + path, { headers })
const spent = async () => 10_000n - (await chain.balanceOf(payer.address))

const withSignature = ({ payload }: Signed, signature: string) =>
  paymentHeader({ ...payload, payload: { ...payload.payload, signature } })

function highS({ signature }: Signed): Hex {
  const s = numberToHex(curveOrder - BigInt(slice(signature, 32, 64)), { size: 32 })
  return `${slice(signature, 0, 32)}${s.slice(2)}${signature.endsWith('1b') ? '1c' : '1b'}`
}

describe('the official client', () => {
  test("pays scrip serve on Circle's USDC with nothing else deployed, and the seller gets exactly the price", async () => {
    const shop = await prepareShop(chain)
    const { url } = await shop.serve()
    const response = await officialFetch(payer)(`${url}/paid/a?b=c`, { method: 'POST', body: 'hello' })

    expect(await response.json()).toEqual({ run: 1, method: 'POST', url: '/paid/a?b=c', body: 'hello' })
    expect([await chain.balanceOf(shop.payTo), await spent()]).toEqual([1000n, 1000n])
    const { transaction, ...receipt } = decodeHeader(response, 'payment-response')
    expect(receipt).toEqual({ success: true, network: 'eip155:84532', payer: payer.address, amount: '1000' })
    const mined = await chain.client.getTransactionReceipt({ hash: transaction })
    expect(mined).toMatchObject({ status: 'success', to: usdc.toLowerCase() })
    expect(await chain.client.getCode({ address: multicallAddress })).toBeUndefined()
  })

  test('succeeds in all of 32 payments at once, from one wallet and from many', async () => {
    const shared = (await chain.wallet(16_000n)).account
    const payers = await Promise.all(
      Array.from({ length: 32 }, async (_, index) => (index % 2 ? shared : (await chain.wallet(1000n)).account)),
    )
    const before = await chain.balanceOf(exchange.payTo)
    const responses = await Promise.all(payers.map((account) => officialFetch(account)(`${exchange.url}/paid/a`)))

    expect(responses.map(({ status }) => status)).toEqual(Array(32).fill(200))
    expect(responses.map((response) => decodeHeader(response, 'payment-response').payer)).toEqual(
      payers.map(({ address }) => address),
    )
    expect([exchange.upstream.seen.length, await chain.balanceOf(exchange.payTo)]).toEqual([32, before + 32_000n])
  })

  test('is challenged in the header, and a person in the body', async () => {
    const response = await send({}, '/paid/a?b=c')
    const price = { network: 'eip155:84532', asset: usdc, amount: '1000', payTo: exchange.payTo }
    expect(decodeHeader(response, 'payment-required')).toMatchObject({
      x402Version: 2,
      resource: { url: `${exchange.url}/paid/a?b=c` },
      accepts: [{ ...price, scheme: 'exact', maxTimeoutSeconds: 300, extra: { name: 'USDC', version: '2' } }],
    })
    expect(await response.json()).toMatchObject({
      status: 402,
      code: 'payment_required',
      prices: [price],
      offers: ['ten', 'pass', 'trial'],
    })
  })
})

describe('a refusal gives its true reason, calls nothing and costs nothing', () => {
  const evm = 'invalid_exact_evm_payload'
  const x402Names: Record<string, string> = {
    wrong_amount: `${evm}_authorization_value_mismatch`,
    wrong_payee: `${evm}_recipient_mismatch`,
    wrong_network: 'invalid_network',
    invalid_signature: `${evm}_signature`,
    payment_expired: `${evm}_authorization_valid_before`,
    payment_expiring: `${evm}_authorization_valid_before`,
    payment_not_yet_valid: `${evm}_authorization_valid_after`,
    payment_used: 'invalid_exact_evm_nonce_already_used',
  }
  const signed = async (terms: Partial<Terms>) => (await sign(terms)).headers
  const altered = async (alter: (payment: Signed) => string | Promise<string>) => {
    const payment = await sign()
    return withSignature(payment, await alter(payment))
  }
  const after = async (event: (payment: Signed) => Promise<unknown>) => {
    const payment = await sign()
    await event(payment)
    return payment.headers
  }
  const lying = async (terms: Partial<Terms>, claims: object = {}) =>
    paymentHeader({ ...(await sign(terms)).payload, accepted: { ...(await sign()).payload.accepted, ...claims } })

  test.each<[string, string, () => Promise<Record<string, string>>]>([
    ['one unit too much', 'wrong_amount', () => signed({ value: 1001n })],
    ['one unit too little', 'wrong_amount', () => signed({ value: 999n })],
    ['nothing', 'wrong_amount', () => signed({ value: 0n })],
    ['another payee', 'wrong_payee', () => signed({ to: stranger })],
    ['another asset', 'wrong_asset', () => signed({ asset: stranger })],
    ['another network', 'wrong_network', () => signed({ chainId: 8453 })],
    ['another scheme', 'unsupported_scheme', () => lying({}, { scheme: 'upto' })],
    ['an expired payment', 'payment_expired', () => signed({ validBefore: inSeconds(-1) })],
    ['one too close to expiry', 'payment_expiring', () => signed({ validBefore: inSeconds(9) })],
    ['one not yet valid', 'payment_not_yet_valid', () => signed({ validAfter: inSeconds(300) })],
    ['one used elsewhere on chain', 'payment_used', () => after((payment) => submit(chain, payment))],
    ['a cancelled one', 'payment_used', () => after(({ authorization }) => cancel(chain, payer, authorization.nonce))],
    ['a blocked payer', 'payment_rejected', () => after(() => chain.blacklist(payer.address))],
    [
      'a payer one unit short',
      'insufficient_funds',
      async () => (await signPayment((await chain.wallet(999n)).account, { to: exchange.payTo })).headers,
    ],
    ["another payment's signature", 'invalid_signature', () => altered(async () => (await sign()).signature)],
    ['a signature of zeros', 'invalid_signature', () => altered(() => `0x${'00'.repeat(65)}`)],
    ['a short signature', 'invalid_signature', () => altered(({ signature }) => signature.slice(0, -2))],
    ['a v of 29', 'invalid_signature', () => altered(({ signature }) => `${signature.slice(0, -2)}1d`)],
    ['a high s', 'invalid_signature', () => altered(highS)],
    ['an `accepted` that lies about the amount', 'wrong_amount', () => lying({ value: 1n })],
    ['an `accepted` that names a lower price', 'wrong_amount', () => lying({ value: 1n }, { amount: 1n })],
    ['an `accepted` that lies about the payee', 'wrong_payee', () => lying({ to: stranger })],
    ['an `accepted` that lies about the asset', 'invalid_signature', () => lying({ asset: stranger })],
    ['an `accepted` that lies about the network', 'invalid_signature', () => lying({ chainId: 8453 })],
  ])('%s: %s', async (_case, code, make) => {
    const headers = await make()
    const before = await chain.balanceOf(exchange.payTo)
    const response = await send(headers)

    expect(await response.json()).toMatchObject({ status: 402, code, detail: expect.stringMatching(/\.$/) })
    expect(decodeHeader(response, 'payment-required')).toMatchObject({
      error: x402Names[code] ?? code,
      accepts: [{ amount: '1000' }],
    })
    expect(response.headers.get('payment-response')).toBeNull()
    expect([exchange.upstream.seen, await chain.balanceOf(exchange.payTo)]).toEqual([[], before])
  })

  test('a payment refused for want of funds works once they arrive', async () => {
    const { account } = await chain.wallet(0n)
    const { headers } = await signPayment(account, { to: exchange.payTo })
    expect((await send(headers)).status).toBe(402)
    await chain.fund(account.address, 1000n)
    expect((await send(headers)).status).toBe(200)
  })
})

describe('one payment in another encoding', () => {
  const jsonOf = ({ headers }: Signed) => atob(headers['payment-signature'])
  const reversed = (_name: string, value: unknown) =>
    value && typeof value === 'object' ? Object.fromEntries(Object.entries(value).reverse()) : value
  const encodings: Record<string, (payment: Signed) => string> = {
    'upper case': (payment) => btoa(jsonOf(payment).replace(/(?<=0x)\w+/g, (digits) => digits.toUpperCase())),
    'lower case': (payment) => btoa(jsonOf(payment).replace(/0x\w+/g, (hex) => hex.toLowerCase())),
    'another key order': (payment) => btoa(JSON.stringify(JSON.parse(jsonOf(payment), reversed))),
    whitespace: (payment) => btoa(JSON.stringify(JSON.parse(jsonOf(payment)), null, '\t')),
    // Six question marks in a row always encode to a character that base64url spells differently.
    base64url: (payment) => Buffer.from(jsonOf(payment).replace('{', '{"x":"??????",')).toString('base64url'),
    'leading zeros': (payment) => btoa(jsonOf(payment).replace('"value":"', '"value":"00')),
    'a v of 0 or 1': (payment) =>
      withSignature(
        payment,
        payment.signature.replace(/1[bc]$/, (v) => (v === '1b' ? '00' : '01')),
      )['payment-signature'],
  }

  test.each(Object.entries(encodings))(
    'with %s is taken, and is then used in every encoding',
    async (_name, encode) => {
      const payment = await sign()
      expect(encode(payment)).not.toBe(payment.headers['payment-signature'])
      expect((await send({ 'payment-signature': encode(payment) })).status).toBe(200)
      for (const again of [
        payment.headers['payment-signature'],
        ...Object.values(encodings).map((to) => to(payment)),
      ]) {
        expect(await (await send({ 'payment-signature': again })).json()).toMatchObject({ code: 'payment_used' })
      }
      expect([exchange.upstream.seen.length, await spent()]).toEqual([1, 1000n])
    },
  )

  test('is one claim while it is in flight and the chain knows nothing of it', async () => {
    const [payment, service] = [await sign(), gate()]
    exchange.upstream.handler = (_, response) => service.opened.then(() => response.end())
    const first = send(payment.headers)
    await expect.poll(() => exchange.upstream.seen.length).toBe(1)
    for (const encode of Object.values(encodings)) {
      const response = await send({ 'payment-signature': encode(payment) })
      expect(await response.json()).toMatchObject({ status: 409, code: 'payment_in_progress' })
      expect(response.headers.get('retry-after')).toBe('1')
    }
    service.open()
    expect([(await first).status, exchange.upstream.seen.length, await spent()]).toEqual([200, 1, 1000n])
  })
})

describe('payment-identifier', () => {
  const identified = ({ payload }: Signed, id: string) =>
    paymentHeader({ ...payload, extensions: { 'payment-identifier': { info: { required: false, id } } } })

  test('is offered, and lets the official client repeat a call with a new signature and one charge', async () => {
    const id = randomUUID()
    const client = new x402Client().register('eip155:84532', new ExactEvmScheme(payer))
    client.onBeforePaymentCreation(async ({ paymentRequired }) => {
      Object.assign((paymentRequired.extensions as Record<string, { info: object }>)['payment-identifier'].info, { id })
    })
    const call = () => wrapFetchWithPayment(fetch, client)(`${exchange.url}/paid/a`)
    const [first, second] = [await call(), await call()]

    expect(await second.text()).toBe(await first.text())
    expect(second.headers.get('payment-response')).toBe(first.headers.get('payment-response'))
    expect([first, second].map(({ headers }) => headers.get('idempotent-replayed'))).toEqual([null, 'true'])
    expect([exchange.upstream.seen.length, await spent()]).toEqual([1, 1000n])
  })

  test('guards the stored answer: the signature, public on chain, gets nothing without it', async () => {
    const [payment, id] = [await sign(), randomUUID()]
    expect((await send(identified(payment, id))).status).toBe(200)
    for (const headers of [payment.headers, identified(payment, randomUUID())]) {
      expect(await (await send(headers)).json()).toMatchObject({ status: 402, code: 'payment_used' })
    }
    expect((await send(identified(payment, id))).status).toBe(200)
    expect(exchange.upstream.seen).toHaveLength(1)
  })

  test('used for another request is a 409, where an Idempotency-Key is a 422', async () => {
    const id = randomUUID()
    await send(identified(await sign(), id))
    const responses = [
      await send(identified(await sign(), id), '/paid/b'),
      await send({ ...(await sign()).headers, 'idempotency-key': id }, '/paid/b'),
    ]
    expect(await Promise.all(responses.map((response) => response.json()))).toMatchObject([
      { status: 409, code: 'idempotency_key_reused' },
      { status: 422, code: 'idempotency_key_reused' },
    ])
    expect(await spent()).toBe(1000n)
  })

  test('that is too short to be secret is refused', async () => {
    const problem = await (await send(identified(await sign(), 'short'))).json()
    expect(problem).toMatchObject({ status: 400, code: 'malformed_payment', detail: expect.stringContaining('16 to') })
  })
})
