import { randomUUID } from 'node:crypto'
import { ExactEvmScheme } from '@x402/evm'
import {
  decodeSignedOffers,
  extractJWSHeader,
  extractOffersFromPaymentRequired,
  extractReceiptFromResponse,
  findAcceptsObjectFromSignedOffer,
  verifyOfferSignatureJWS,
  verifyReceiptMatchesOffer,
  verifyReceiptSignatureJWS,
} from '@x402/extensions/offer-receipt'
import {
  createSIWxClientHook,
  createSIWxPayload,
  encodeSIWxHeader,
  wrapFetchWithSIWx,
} from '@x402/extensions/sign-in-with-x'
import { wrapFetchWithPayment, x402Client, x402HTTPClient } from '@x402/fetch'
import fc from 'fast-check'
import { getAddress, numberToHex, type PrivateKeyAccount } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { afterAll, beforeAll, beforeEach, describe, expect, inject, test } from 'vitest'
import { decodeProof } from '../../src/rails/sign-in/proof.js'
import { OwnedWallet } from '../support/artifacts.js'
import { startTestChain, type TestChain } from '../support/chain.js'
import { startExchange, type TestExchange } from '../support/exchange.js'
import { createDatabase } from '../support/postgres.js'
import { officialSolana } from '../support/solana.js'
import { startSolanaSeller } from '../support/solana-seller.js'
import { decodeHeader, officialFetch, officialPayment, usdc } from '../support/x402.js'

const routes = { 'GET /kept/*': { price: '$0.001', signIn: '1d' }, 'GET /paid/*': '$0.001' }
const rails = { signedOffers: true }
let chain: TestChain
let exchange: TestExchange
let payer: PrivateKeyAccount
let url: string

beforeAll(async () => {
  chain = await startTestChain()
  exchange = await startExchange(chain, { routes, config: { rails } })
})
afterAll(async () => {
  await exchange?.stop()
  await chain?.stop()
})
beforeEach(async () => {
  payer = (await chain.wallet(10_000n)).account
  url = `${exchange.url}/kept/${randomUUID()}?tags[]=a|b`
  exchange.upstream.seen.length = 0
  exchange.upstream.handler = undefined
})

const challengeOf = async (target: string) => decodeHeader(await fetch(target), 'payment-required')
const pay = async (target = url) => expect((await officialFetch(payer)(target)).status).toBe(200)

/** The official client's proof for a fresh challenge, with any of its fields changed before signing. */
async function proofFor(signer: object, target = url, changes: object = {}) {
  const { info, supportedChains } = (await challengeOf(target)).extensions['sign-in-with-x']
  const whole = { ...info, ...supportedChains[0], ...changes }
  return createSIWxPayload(whole, signer, whole.uri)
}
const headersOf = (proof) => ({ 'sign-in-with-x': encodeSIWxHeader(proof) })
const send = (proof, target = url, method = 'GET') => fetch(target, { method, headers: headersOf(proof) })

async function expectRefusal(answer: Promise<Response>, reason: string) {
  const response = await answer
  expect(response.status).toBe(402)
  expect(decodeHeader(response, 'payment-required')).toMatchObject({ error: reason, accepts: expect.any(Array) })
}

describe('sign-in-with-x', () => {
  test('the official client pays once, and signs in from then on', async () => {
    const client = new x402Client().register('eip155:84532', new ExactEvmScheme(payer))
    const call = wrapFetchWithPayment(fetch, new x402HTTPClient(client).onPaymentRequired(createSIWxClientHook(payer)))
    const answers = [await call(url), await call(url), await wrapFetchWithSIWx(fetch, payer)(url)]

    expect(answers.map(({ status, headers }) => [status, headers.has('payment-response')])).toEqual([
      [200, true],
      [200, false],
      [200, false],
    ])
    expect(await chain.balanceOf(payer.address)).toBe(9000n)
    expect(exchange.upstream.seen.map(({ headers }) => [headers['scrip-payer'], headers['sign-in-with-x']])).toEqual(
      Array(3).fill([payer.address, undefined]),
    )
    const signIn = {
      method: 'sign-in',
      amount: '0',
      state: 'settled',
      evidence: answers[0].headers.get('scrip-receipt'),
    }
    const rows = await exchange.query('SELECT * FROM payments WHERE payer = ? ORDER BY id', [payer.address])
    expect(rows).toMatchObject([{ amount: '1000' }, signIn, signIn])
  })

  test('a signature is good once, and a call that fails gives it back', async () => {
    await pay()
    const proof = await proofFor(payer)
    exchange.upstream.handler = (_request, response) => response.writeHead(500).end()
    expect((await send(proof)).status).toBe(500)
    exchange.upstream.handler = undefined
    const answers = await Promise.all(Array.from({ length: 8 }, () => send(proof)))
    expect(answers.filter(({ ok }) => ok)).toHaveLength(1)
    expect(await (await send(proof)).json()).toMatchObject({ status: 402, code: 'payment_used' })
    expect(exchange.upstream.seen).toHaveLength(3)
  })

  test('it opens only the URL that this wallet paid for, by a challenge made for that request', async () => {
    await pay()
    const [stranger, other] = [(await chain.wallet(0n)).account, `${url}&page=2`]
    const proof = await proofFor(payer)
    const elsewhere = { domain: 'shop.example', uri: 'http://shop.example/kept/a' }
    const later = new Date(Date.parse(proof.issuedAt) + 1).toISOString()

    await expectRefusal(send(await proofFor(stranger)), 'invalid_siwx_not_paid')
    await expectRefusal(send(await proofFor(payer, other), other), 'invalid_siwx_not_paid')
    await expectRefusal(send({ ...(await proofFor(stranger)), address: payer.address }), 'invalid_siwx_signature')
    await expectRefusal(send(await proofFor(payer, other)), 'invalid_siwx_uri_mismatch')
    await expectRefusal(send(await proofFor(payer, url, elsewhere)), 'invalid_siwx_domain_mismatch')
    await expectRefusal(send(await proofFor(payer, url, { nonce: 'ab'.repeat(16) })), 'invalid_siwx_nonce')
    await expectRefusal(send({ ...proof, issuedAt: later }), 'invalid_siwx_nonce')
    await expectRefusal(send({ ...proof, issuedAt: 'now' }), 'invalid_siwx_issued_at')
    await expectRefusal(send(proof, url, 'HEAD'), 'invalid_siwx_nonce')
    await expectRefusal(send(proof, `${exchange.url}/paid/a`), 'invalid_siwx_not_offered')
    await expectRefusal(fetch(url, { headers: { 'sign-in-with-x': '?' } }), 'invalid_siwx_payload')
    expect((await challengeOf(`${exchange.url}/paid/a`)).extensions).not.toHaveProperty('sign-in-with-x')
    expect(exchange.upstream.seen).toHaveLength(1)
  })

  test('a payment that comes with a sign-in wins', async () => {
    await pay()
    const headers = { ...headersOf(await proofFor(payer)), ...(await officialPayment(payer, await fetch(url))) }
    expect((await fetch(url, { headers })).status).toBe(200)
    expect(await chain.balanceOf(payer.address)).toBe(8000n)
  })

  test('a refund ends it', async () => {
    await pay()
    await exchange.query(
      `INSERT INTO refunds (payment, state, wallet, evidence, from_block, created_at)
       SELECT id, 'open', pay_to, '', 0, 0 FROM payments WHERE payer = ? RETURNING payment`,
      [payer.address],
    )
    await expectRefusal(send(await proofFor(payer)), 'invalid_siwx_not_paid')
  })

  test('a smart wallet signs in by ERC-1271', async () => {
    const account = privateKeyToAccount(await chain.gasKey())
    const hash = await chain.client.deployContract({ ...OwnedWallet, args: [payer.address], account })
    const { contractAddress } = await chain.client.waitForTransactionReceipt({ hash })
    await chain.rpc('anvil_dealERC20', [contractAddress, usdc, numberToHex(1000)])
    const address = getAddress(contractAddress)
    expect((await officialFetch({ ...payer, address })(url)).status).toBe(200)
    await expectRefusal(send(await proofFor({ ...account, address })), 'invalid_siwx_signature')
    expect((await send(await proofFor({ ...payer, address }))).status).toBe(200)
  })

  test('a Solana wallet pays once, and signs in from then on', async ({ onTestFinished }) => {
    const seller = await startSolanaSeller()
    const shop = await seller.start({ routes })
    onTestFinished(() => shop.stop().then(() => seller.node.stop()))
    const { signer, source } = await seller.usdc.wallet(5000n)
    const client = new x402HTTPClient(x402Client.fromConfig(officialSolana(signer, seller.url)))
    const call = wrapFetchWithPayment(fetch, client.onPaymentRequired(createSIWxClientHook(signer)))
    const target = `${shop.url}/kept/a`

    expect([(await call(target)).status, (await call(target)).status]).toEqual([200, 200])
    expect(seller.usdc.balance(source)).toBe(4000n)
    const stranger = await proofFor((await seller.usdc.wallet(0n)).signer, target)
    await expectRefusal(send(stranger, target), 'invalid_siwx_not_paid')
    await expectRefusal(send({ ...stranger, address: signer.address }, target), 'invalid_siwx_signature')
  })

  test('a proof with any member replaced is well formed or gets a 402', async () => {
    const proof = await proofFor(payer)
    const property = fc.property(fc.constantFrom(...Object.keys(proof)), fc.jsonValue(), (name, value) => {
      try {
        expect(decodeProof(encodeSIWxHeader({ ...proof, [name]: value })).address).toBe(payer.address.toLowerCase())
      } catch (error) {
        expect(error).toMatchObject({ status: 402, code: 'sign_in_refused' })
      }
    })
    fc.assert(property, { seed: 1, numRuns: 300 })
  })
})

describe('signed offers and receipts', () => {
  test("verify with the official functions, by the key that the seller's host publishes", async () => {
    const required = await challengeOf(url)
    const offers = decodeSignedOffers(extractOffersFromPaymentRequired(required))
    expect(offers.map((offer) => findAcceptsObjectFromSignedOffer(offer, required.accepts))).toEqual(required.accepts)
    const [offer] = offers
    const terms = await verifyOfferSignatureJWS(offer.signedOffer)
    expect(terms).toMatchObject({ resourceUrl: url, amount: '1000', payTo: exchange.payTo })
    expect(terms.validUntil * 1000).toBeGreaterThan(Date.now())

    const answer = await officialFetch(payer)(url)
    const receipt = extractReceiptFromResponse(answer)
    const { transaction } = decodeHeader(answer, 'payment-response')
    expect(await verifyReceiptSignatureJWS(receipt)).toMatchObject({ payer: payer.address, transaction })
    expect(verifyReceiptMatchesOffer(receipt, offer, [payer.address])).toBe(true)
    expect(extractJWSHeader(receipt.signature).kid).toMatch(`did:web:127.0.0.1%3A${new URL(url).port}#`)

    const [header, , signature] = receipt.signature.split('.')
    const altered = [header, offer.signedOffer.signature.split('.')[1], signature].join('.')
    await expect(verifyReceiptSignatureJWS({ ...receipt, signature: altered })).rejects.toThrow('verification failed')
  })

  test('a long URL can still be paid', async () => {
    for (const length of [900, 2000]) await pay(`${url}&pad=${'a'.repeat(length)}`)
  })
})

describe('on two nodes that share PostgreSQL', () => {
  let fleet: TestExchange
  const path = '/kept/report'
  beforeAll(async () => {
    const database = await createDatabase(inject('postgresUrl'))
    const config = { rails, database, publicUrl: 'https://api.example' }
    fleet = await startExchange(chain, { routes: { ...routes, 'GET /.well-known/did.json': 'free' }, config, nodes: 2 })
  })
  afterAll(() => fleet?.stop())

  test("a replayed answer has the same receipt, and a sign-in is good once and until the route's time is up", async () => {
    const [one, two] = fleet.urls.map((origin) => origin + path)
    const headers = { ...(await officialPayment(payer, await fetch(one))), 'idempotency-key': randomUUID() }
    const receipt = extractReceiptFromResponse(await fetch(one, { headers }))
    const [proof, stale] = [await proofFor(payer, one), await proofFor(payer, one)]
    const answers = await Promise.all([one, two, one, two].map((node) => send(proof, node)))
    expect(answers.filter(({ ok }) => ok)).toHaveLength(1)

    fleet.skip(301_000)
    expect(extractReceiptFromResponse(await fetch(two, { headers }))).toEqual(receipt)
    await expectRefusal(send(stale, two), 'invalid_siwx_expired')
    fleet.skip(23 * 3_600_000)
    expect((await send(await proofFor(payer, one), two)).status).toBe(200)
    fleet.skip(3_600_000)
    await expectRefusal(send(await proofFor(payer, one), two), 'invalid_siwx_not_paid')
  })

  test('a seller who has a DID document of their own keeps it, and the key moves under /scrip', async () => {
    const [offer] = extractOffersFromPaymentRequired(await challengeOf(fleet.url + path))
    const { id, verificationMethod } = await (await fetch(`${fleet.urls[1]}/scrip/did.json`)).json()
    expect([id, extractJWSHeader(offer.signature).kid]).toEqual(['did:web:api.example:scrip', verificationMethod[0].id])
    expect(await verifyOfferSignatureJWS(offer, verificationMethod[0].publicKeyJwk)).toMatchObject({ amount: '1000' })
    expect(await (await fetch(`${fleet.url}/.well-known/did.json`)).json()).toHaveProperty('run')
  })
})
