import { randomBytes, randomUUID } from 'node:crypto'
import fc from 'fast-check'
import { Credential, Receipt } from 'mppx'
import { Mppx } from 'mppx/client'
import { P256 } from 'ox'
import { SignatureEnvelope, TxEnvelopeTempo } from 'ox/tempo'
import { keccak256, maxUint256, toHex } from 'viem'
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest'
import { parseConfig, serve } from '../../src/index.js'
import { shows } from '../../src/rails/tempo/evidence.js'
import { readTransaction } from '../../src/rails/tempo/transaction.js'
import { gatewayMarket } from '../promises/gateway-market.js'
import { keepsThePromises } from '../promises/suite.js'
import { silentLog, startExchange, type TestExchange } from '../support/exchange.js'
import { challengeAt, verdict } from '../support/mpp.js'
import { createDatabase } from '../support/postgres.js'
import { alphaUsd, startTempoChain, type TempoChain } from '../support/tempo.js'

let chain: TempoChain
beforeAll(async () => {
  chain = await startTempoChain()
})
afterAll(() => chain.stop())

const network = 'eip155:42431'
const chains = (more = {}) => ({ [network]: { rpcUrl: chain.url, asset: alphaUsd, ...more } })
const inSeconds = (seconds: number) => Math.floor(Date.now() / 1000) + seconds

keepsThePromises("the gateway on SQLite, paid by MPP's tempo method", () =>
  gatewayMarket(
    chain,
    {
      singleUse: true,
      receiptHeader: 'payment-receipt',
      exchange: { service: { timeout: '2s' } },
      async buyer(_chain, { url }, calls) {
        const account = await chain.wallet(1000n * BigInt(calls))
        // The suite keeps a credential for longer than mppx's 25 seconds may allow.
        const options = { changes: { validBefore: inSeconds(240) } }
        return {
          credential: async () => chain.payment(account, await challengeAt(`${url}/work`, 'POST'), options),
          charged: async () => calls - Number(await chain.balanceOf(account.address)) / 1000,
        }
      },
    },
    { config: { chains: chains() } },
  ),
)

describe('Tempo on two nodes and one PostgreSQL', () => {
  let exchange: TestExchange
  beforeAll(async () => {
    const config = { database: await createDatabase(inject('postgresUrl')), chains: chains(), lease: '1s' }
    exchange = await startExchange(chain, { routes: { 'GET /a': { price: '$0.001' } }, offers: {}, nodes: 2, config })
  })
  afterAll(() => exchange.stop())

  const call = (headers: object, url = exchange.urls[1]) => verdict(fetch(`${url}/a`, { headers }))
  const written = (credential: object) => ({ authorization: Credential.serialize(credential) })
  const price = () => ({ network, asset: alphaUsd, amount: 1000n, payTo: exchange.payTo })

  async function payment(options?: object, units = 5000n) {
    const [account, challenge] = [await chain.wallet(units), await challengeAt(`${exchange.url}/a`)]
    const headers = await chain.payment(account, challenge, options)
    const credential = Credential.deserialize(headers.authorization)
    return { account, challenge, headers, credential, raw: credential.payload.signature }
  }

  test.each(['pull', 'push'] as const)("mppx's fetch pays in %s mode, and the receipt shows it", async (mode) => {
    const account = await chain.wallet(1000n)
    const client = Mppx.create({ methods: [chain.method(account, { mode })], polyfill: false })
    const { method, reference } = Receipt.fromResponse(await client.fetch(`${exchange.url}/a`))
    expect([method, await chain.balanceOf(account.address)]).toEqual(['tempo', 0n])
    const [row] = await exchange.query('SELECT * FROM payments WHERE tx_hash = ?', [reference])
    const receipt = await chain.rpc('eth_getTransactionReceipt', [reference])
    const paid = { ...row, ...price() }
    expect([shows(receipt, paid), shows(receipt, { ...paid, payer: exchange.payTo })]).toEqual([true, false])
  })

  test('a transaction with an expiring nonce is sent', async () => {
    expect(await call((await payment({ changes: { nonceKey: maxUint256 } })).headers)).toBe('200')
  })

  test('a hash pays only the challenge in its memo, outlasts a failed call, and pays once', async () => {
    const { headers, credential, challenge } = await payment({ mode: 'push' })
    const other = await challengeAt(`${exchange.url}/a`)
    expect(await call(written({ ...credential, challenge: other }))).toBe('402 wrong_transfer')
    const unknown = { type: 'hash', hash: toHex(randomBytes(32)) }
    expect(await call(written({ ...credential, payload: unknown }))).toBe('409 transfer_pending')
    exchange.upstream.handler = (_request, response) => response.writeHead(500).end('{}')
    expect(await call(headers)).toBe('500')
    exchange.upstream.handler = undefined
    const keyed = { ...written({ challenge, payload: credential.payload }), 'idempotency-key': randomUUID() }
    const runs = exchange.upstream.seen.length
    expect([await call(keyed), await call(keyed, exchange.url), await call(headers)]).toEqual([
      '200',
      '200',
      '402 payment_used',
    ])
    expect(exchange.upstream.seen.length).toBe(runs + 1)
  })

  test('a transaction that was paid is no payment as a hash, even once its claim is pruned', async () => {
    const { account, headers, credential, raw } = await payment()
    expect(await call(headers)).toBe('200')
    const claim = `%/${account.address.toLowerCase()}/%`
    expect(await exchange.query('DELETE FROM claims WHERE id LIKE ? RETURNING id', [claim])).toHaveLength(1)
    const asHash = written({ ...credential, payload: { type: 'hash', hash: keccak256(raw) } })
    expect([await call(asHash), await call(headers)]).toEqual(['402 payment_used', '402 payment_used'])
  })

  test('a fee in the same token counts against the funds', async () => {
    const { account, challenge } = await payment({}, 1000n)
    const credential = Credential.deserialize(
      (await chain.payment(account, challenge, { changes: { feeToken: alphaUsd } })).authorization,
    )
    expect(await call(written(credential))).toBe('402 insufficient_funds')
  })

  test('a payer who spends the money during the work gets no answer', async () => {
    const { account, headers } = await payment({}, 1000n)
    const elsewhere = await challengeAt(`${exchange.url}/a`)
    exchange.upstream.handler = async (_request, response) => {
      exchange.upstream.handler = undefined
      await chain.payment(account, elsewhere, { mode: 'push' })
      response.end('{}')
    }
    expect(await call(headers)).toBe('402 payment_rejected')
  })

  test('a transaction on other terms is refused before the work', async () => {
    const { account, challenge, credential, raw } = await payment()
    const { calls } = TxEnvelopeTempo.deserialize(raw)
    const runs = exchange.upstream.seen.length
    for (const [changes, expected] of [
      [{ chainId: 4217 }, 'wrong_network'],
      [{ calls: [...calls, ...calls] }, 'unsupported_transaction'],
      [{ calls: [{ ...calls[0], data: calls[0].data.replace('00003e8', '00003e7') }] }, 'wrong_transfer'],
      [{ feeToken: exchange.payTo }, 'unsupported_transaction'],
      [{ validBefore: undefined }, 'unsupported_transaction'],
      [{ validBefore: inSeconds(9000) }, 'unsupported_transaction'],
      [{ validBefore: inSeconds(-1) }, 'payment_expired'],
    ]) {
      expect(await call(await chain.payment(account, challenge, { changes }))).toBe(`402 ${expected}`)
    }
    const other = await challengeAt(`${exchange.url}/a`)
    expect(await call(written({ ...credential, challenge: other }))).toBe('402 wrong_transfer')
    for (const payload of [{ type: 'proof' }, { type: 'transaction', signature: `${raw}00` }]) {
      expect(await call(written({ challenge, payload }))).toBe('400 malformed_payment')
    }
    expect(exchange.upstream.seen.length).toBe(runs)
  })

  test('a P-256 signature counts only for its own key, and a changed byte never keeps the payer', async () => {
    const { account, raw } = await payment()
    const { signature: _signature, from: _from, ...transaction } = TxEnvelopeTempo.deserialize(raw)
    const [own, other] = [P256.createKeyPair(), P256.createKeyPair()]
    const signed = P256.sign({ payload: TxEnvelopeTempo.getSignPayload(transaction), privateKey: own.privateKey })
    const read = ({ publicKey }: typeof own) => {
      const signature = SignatureEnvelope.from({ type: 'p256', signature: signed, publicKey, prehash: false })
      return readTransaction(TxEnvelopeTempo.serialize(transaction, { signature }), price())
    }
    expect(read(own).payer).toMatch(/^0x/)
    expect(() => read(other)).toThrow(expect.objectContaining({ code: 'invalid_signature' }))
    const property = fc.property(fc.nat(raw.length / 2 - 2), fc.integer({ min: 1, max: 255 }), (at, flip) => {
      const bytes = Buffer.from(raw.slice(2), 'hex')
      bytes[at] ^= flip
      try {
        return readTransaction(toHex(bytes), price()).payer !== account.address
      } catch (error) {
        return [400, 402].includes(error.status)
      }
    })
    fc.assert(property, { seed: 1, numRuns: 100 })
  })

  /** Has a third node send a transaction that is not mined, and stop. The node's pool then loses it. */
  async function orphan() {
    const paid = await payment({ changes: { validBefore: inSeconds(120) } })
    const headers = { ...paid.headers, 'idempotency-key': randomUUID() }
    const config = parseConfig({ ...exchange.source, chains: chains({ settleTimeout: '1s' }) })
    const server = await serve(config, { env: exchange.env, log: silentLog })
    await chain.rpc('evm_setAutomine', [false])
    expect(await call(headers, server.url).finally(() => server.close({ grace: 0 }))).toBe('503 settlement_pending')
    await chain.rpc('anvil_dropAllTransactions')
    return { ...paid, headers, runs: exchange.upstream.seen.length }
  }

  test('another node sends the transaction of one that stopped, and the retry gets its answer', async () => {
    const { account, headers, runs } = await orphan()
    await chain.rpc('evm_setAutomine', [true])
    await expect.poll(() => call(headers)).toBe('200')
    expect([await chain.balanceOf(account.address), exchange.upstream.seen.length]).toEqual([4000n, runs])
  })

  test('a transaction that the chain never mined fails once its time has passed there', async () => {
    const { account } = await orphan()
    await chain.rpc('evm_increaseTime', [200])
    await chain.rpc('evm_mine')
    const state = () => exchange.query('SELECT state, reason FROM payments WHERE payer = ?', [account.address])
    await expect.poll(state).toEqual([{ state: 'failed', reason: 'payment_expired' }])
    expect(await chain.balanceOf(account.address)).toBe(5000n)
  })
})
