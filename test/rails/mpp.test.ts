import { randomUUID } from 'node:crypto'
import fc from 'fast-check'
import { Challenge, Credential, Receipt } from 'mppx'
import { erc20Abi, keccak256, stringToHex } from 'viem'
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest'
import { deriveKey } from '../../src/exchange/seal.js'
import { parseConfig, serve } from '../../src/index.js'
import { Issuer } from '../../src/rails/mpp/challenge.js'
import { decodeCredential } from '../../src/rails/mpp/credential.js'
import { gatewayMarket } from '../promises/gateway-market.js'
import { keepsThePromises } from '../promises/suite.js'
import { startTestChain, type TestChain } from '../support/chain.js'
import { silentLog, startExchange, type TestExchange } from '../support/exchange.js'
import { challengeAt, mppFetch, mppPayment, verdict } from '../support/mpp.js'
import { createDatabase } from '../support/postgres.js'
import { gate } from '../support/upstream.js'
import { drain, paymentHeader, signPayment, usdc } from '../support/x402.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

keepsThePromises("the gateway on SQLite, paid by MPP's evm method", () =>
  gatewayMarket(
    chain,
    {
      singleUse: true,
      receiptHeader: 'payment-receipt',
      exchange: { service: { timeout: '2s' } },
      async buyer(chain, { url, payTo }, calls) {
        const { account } = await chain.wallet(1000n * BigInt(calls))
        const paid = { address: usdc, abi: erc20Abi, eventName: 'Transfer', args: { from: account.address, to: payTo } }
        return {
          credential: async () => mppPayment(account, await challengeAt(`${url}/work`, 'POST')),
          charged: async () => (await chain.client.getContractEvents({ ...paid, fromBlock: 0n })).length,
          abscond: () => drain(chain, account),
        }
      },
    },
    {},
  ),
)

test("mppx pays a gateway that settles through someone else's facilitator", async () => {
  const facilitator = await startExchange(chain, { config: { facilitator: { payees: 'any' } } })
  const chains = { 'eip155:84532': { facilitator: `${facilitator.url}/scrip/facilitator` } }
  const seller = await startExchange(chain, { config: { chains } })
  try {
    const { account } = await chain.wallet(2000n)
    const url = `${seller.url}/paid/a`
    const headers = await mppPayment(account, await challengeAt(url))
    const { reference } = Receipt.fromResponse(await fetch(url, { headers }))
    expect((await chain.client.getTransactionReceipt({ hash: reference })).status).toBe('success')
    expect(await verdict(fetch(url, { headers }))).toBe('402 payment_used')
    expect(await chain.balanceOf(seller.payTo)).toBe(1000n)
  } finally {
    await Promise.all([seller.stop(), facilitator.stop()])
  }
})

describe('MPP on two nodes and one PostgreSQL', () => {
  const routes = { 'GET /a': { price: '$0.001' }, 'GET /b': { price: '$0.001' } }
  let exchange: TestExchange
  beforeAll(async () => {
    const config = { database: await createDatabase(inject('postgresUrl')), lease: '1s' }
    exchange = await startExchange(chain, { routes, offers: {}, nodes: 2, config })
  })
  afterAll(() => exchange.stop())

  const call = (headers: Record<string, string>, path = '/a') => fetch(`${exchange.urls[1]}${path}`, { headers })
  const written = (credential: object) => ({ authorization: Credential.serialize(credential) })

  async function payment() {
    const { account } = await chain.wallet(5000n)
    const challenge = await challengeAt(`${exchange.url}/a`)
    const headers = await mppPayment(account, challenge)
    return { account, challenge, headers, credential: Credential.deserialize(headers.authorization) }
  }

  /** Another node on the same ledger, with other settings. */
  function another(changes: object) {
    return serve(parseConfig({ ...exchange.source, ...changes }), { env: exchange.env, log: silentLog })
  }

  test("mppx's fetch pays, reads the receipt, and the upstream never sees the credential", async () => {
    const { account } = await chain.wallet(1000n)
    const response = await mppFetch(account)(`${exchange.url}/a`)
    const { reference, ...receipt } = Receipt.fromResponse(response)
    expect(receipt).toMatchObject({ method: 'evm', status: 'success', chainId: 84532 })
    expect((await chain.client.getTransactionReceipt({ hash: reference })).status).toBe('success')
    expect(await chain.balanceOf(account.address)).toBe(0n)
    expect(exchange.upstream.seen.at(-1)?.headers).not.toHaveProperty('authorization')
  })

  test('a challenge is spelled as mppx spells it, and the body repeats it', async () => {
    const refusal = await call({})
    const header = refusal.headers.get('www-authenticate')
    const challenge = Challenge.fromResponse(refusal)
    expect(Challenge.serialize(challenge)).toBe(header)
    expect(challenge.request).toEqual({
      ...{ amount: '1000', currency: usdc, recipient: exchange.payTo },
      methodDetails: { chainId: 84532, decimals: 6, credentialTypes: ['authorization'] },
    })
    expect((await refusal.json()).payment_methods).toEqual({
      mpp: { www_authenticate: header, amount: '0.001', currency: 'USD', recipient: exchange.payTo },
    })
  })

  test("a challenge's id is the one that mppx computes from the same key", () => {
    const secretKey = deriveKey(exchange.env.SCRIP_SECRET, 'test').toString('hex')
    const terms = { realm: 'localhost', method: 'evm', intent: 'charge', expires: new Date().toISOString() }
    const own = new Issuer(Buffer.from(secretKey)).issue({ ...terms, request: 'e30' }, 'route')
    expect(Challenge.verify({ ...own, request: {} }, { secretKey })).toBe(true)
  })

  test("the specification's nonce is taken too, and no other", async () => {
    const { account, challenge } = await payment()
    const withNonce = async (text: string) => {
      const signed = await signPayment(account, { to: exchange.payTo, nonce: keccak256(stringToHex(text)) })
      const terms = Object.entries(signed.authorization).map(([name, value]) => [name, String(value)])
      const payload = { type: 'authorization', ...Object.fromEntries(terms), signature: signed.signature }
      return verdict(call(written({ challenge, payload })))
    }
    expect(await withNonce(challenge.id)).toBe('402 wrong_nonce')
    expect(await withNonce(challenge.id + challenge.realm)).toBe('200')
  })

  test('a credential whose request is JSON, as in MCP, is taken', async () => {
    const { credential } = await payment()
    const authorization = `Payment ${Buffer.from(JSON.stringify(credential)).toString('base64url')}`
    expect(await verdict(call({ authorization }))).toBe('200')
  })

  test('one authorization is one claim on MPP and on both versions of x402', async () => {
    const { account, headers, credential } = await payment()
    const { type: _type, signature, ...authorization } = credential.payload
    const [payload, scheme] = [{ authorization, signature }, 'exact']
    const v1 = paymentHeader({ x402Version: 1, scheme, network: 'base-sepolia', payload })['payment-signature']
    const v2 = paymentHeader({ x402Version: 2, accepted: { scheme, network: 'eip155:84532', asset: usdc }, payload })
    const others = () => Promise.all([v2, { 'x-payment': v1 }].map((each) => verdict(call(each))))
    const [service, runs] = [gate(), exchange.upstream.seen.length]
    exchange.upstream.handler = (_request, response) => service.opened.then(() => response.end('{}'))
    const first = verdict(fetch(`${exchange.url}/a`, { headers }))
    await expect.poll(() => exchange.upstream.seen.length).toBe(runs + 1)
    exchange.upstream.handler = undefined
    expect(await others()).toEqual(['409 payment_in_progress', '409 payment_in_progress'])
    service.open()
    expect(await first).toBe('200')
    expect(await others()).toEqual(['402 payment_used', '402 payment_used'])
    expect(await chain.balanceOf(account.address)).toBe(4000n)
  })

  test('a challenge is good only for its own route, and only unchanged', async () => {
    const { account, challenge, headers } = await payment()
    expect(await verdict(call(headers, '/b'))).toBe('402 invalid_challenge')
    const cheaper = { ...challenge, request: { ...challenge.request, amount: '1' } }
    for (const changed of [cheaper, { ...challenge, realm: 'other' }, { ...challenge, id: 'é' }]) {
      expect(await verdict(call(await mppPayment(account, changed)))).toBe('402 invalid_challenge')
    }
    expect(await verdict(call(headers))).toBe('200')
  })

  test('a credential that cannot be read gets a 400 that names the fault', async () => {
    const { credential } = await payment()
    const changed = (payload: object) => written({ ...credential, payload: { ...credential.payload, ...payload } })
    for (const [{ authorization }, fault] of [
      [{ authorization: 'Payment' }, 'base64'],
      [{ authorization: 'Basic eA==, payment e30' }, 'challenge'],
      [changed({ type: 'hash' }), 'payload.type'],
      [changed({ value: '-1' }), 'payload.value'],
    ]) {
      const response = await call({ authorization })
      expect([response.status, (await response.json()).detail]).toEqual([400, expect.stringContaining(fault)])
    }
  })

  test('a credential with any member replaced is read or refused with a 400', async () => {
    const { credential } = await payment()
    const names = fc.constantFrom(...Object.keys(credential.challenge), 'challenge', 'payload', 'source')
    const property = fc.property(names, fc.jsonValue(), (name, value) => {
      try {
        const json = { ...credential, challenge: { ...credential.challenge, [name]: value }, [name]: value }
        return Object.values(decodeCredential(json).challenge).every((member) => typeof member === 'string')
      } catch (error) {
        return error.status === 400
      }
    })
    fc.assert(property, { seed: 1, numRuns: 500 })
  })

  test('another node settles the payment of one that stopped, and the retry gets its answer', async () => {
    const { account, headers: paid } = await payment()
    const headers = { ...paid, 'idempotency-key': randomUUID() }
    const server = await another({ chains: { 'eip155:84532': { rpcUrl: chain.url, settleTimeout: '1s' } } })
    const runs = exchange.upstream.seen.length
    await chain.rpc('evm_setAutomine', [false])
    const first = await verdict(fetch(`${server.url}/a`, { headers })).finally(() => server.close({ grace: 0 }))
    await chain.rpc('evm_setAutomine', [true])
    await chain.rpc('evm_mine')
    expect(first).toBe('503 settlement_pending')
    await expect.poll(() => verdict(call(headers))).toBe('200')
    expect([await chain.balanceOf(account.address), exchange.upstream.seen.length]).toEqual([4000n, runs + 1])
  })

  test('with mpp off, there is no challenge and a credential is not a payment', async () => {
    const server = await another({ rails: { mpp: false } })
    const response = await fetch(`${server.url}/a`, { headers: (await payment()).headers }).finally(server.close)
    expect([response.status, response.headers.get('www-authenticate')]).toEqual([402, null])
  })

  test('a new price or the expiry ends an unspent challenge, and a retry still gets its answer', async () => {
    const [paid, unspent] = [await payment(), await payment()]
    const headers = { ...paid.headers, 'idempotency-key': randomUUID() }
    const told = async (response: Response) => [await response.text(), response.headers.get('payment-receipt')]
    const first = await told(await call(headers))
    const api = { upstream: exchange.upstream.url, routes: { 'GET /a': { price: '$0.002' } } }
    const dearer = await another({ services: { api } })
    try {
      expect(await told(await fetch(`${dearer.url}/a`, { headers }))).toEqual(first)
      expect(await verdict(fetch(`${dearer.url}/a`, { headers: unspent.headers }))).toBe('402 invalid_challenge')
    } finally {
      await dearer.close()
    }
    exchange.skip(301_000)
    expect(await told(await call(headers))).toEqual(first)
    expect(await verdict(call(unspent.headers))).toBe('402 payment_expired')
    expect(first[1]).not.toBeNull()
  })
})
