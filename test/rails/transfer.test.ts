import { randomBytes, randomUUID } from 'node:crypto'
import fc from 'fast-check'
import { encodeFunctionData, erc20Abi, parseAbi, toHex } from 'viem'
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest'
import { parseConfig, serve } from '../../src/index.js'
import { shows } from '../../src/rails/transfer/evidence.js'
import { Nonces } from '../../src/rails/transfer/nonce.js'
import { decodeProof } from '../../src/rails/transfer/proof.js'
import { gatewayMarket } from '../promises/gateway-market.js'
import { keepsThePromises } from '../promises/suite.js'
import { startTestChain, type TestChain } from '../support/chain.js'
import { silentLog, startExchange, type TestExchange } from '../support/exchange.js'
import { verdict } from '../support/mpp.js'
import { createDatabase } from '../support/postgres.js'
import { askAt, proofHeader, transferrer } from '../support/transfer.js'
import { gate } from '../support/upstream.js'
import { signPayment, submit } from '../support/x402.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

keepsThePromises('the gateway on SQLite, paid by plain transfers', () =>
  gatewayMarket(
    chain,
    {
      singleUse: true,
      receiptHeader: 'x-payment-receipt',
      exchange: { service: { timeout: '2s' }, config: { rails: { transfer: true } } },
      async buyer(chain, exchange, calls) {
        // The suite begins by making a credential that it may never send, and here that spends the money.
        const { account, pay } = await transferrer(chain, 1000n * BigInt(calls + 1))
        const settled = "SELECT id FROM payments WHERE payer = ? AND state = 'settled'"
        return {
          credential: async () => proofHeader(await pay(await askAt(`${exchange.url}/work`, 'POST'))),
          charged: async () => (await exchange.query(settled, [account.address])).length,
        }
      },
    },
    {},
  ),
)

describe('plain transfers on two nodes and one PostgreSQL', () => {
  const prices = { a: '$0.001', b: '$0.001', few: '$0.005', dearer: '$0.005101' }
  const routes = Object.fromEntries(Object.entries(prices).map(([name, price]) => [`GET /${name}`, { price }]))
  let exchange: TestExchange
  beforeAll(async () => {
    const rails = { transfer: true, transferSurcharge: 100 }
    const config = { database: await createDatabase(inject('postgresUrl')), rails, lease: '1s' }
    exchange = await startExchange(chain, { routes, offers: {}, nodes: 2, config })
  })
  afterAll(() => exchange.stop())

  const ask = (path = '/a') => askAt(`${exchange.url}${path}`)
  const send = (proof: object, { url = `${exchange.urls[1]}/a`, key = randomUUID() } = {}) =>
    fetch(url, { headers: { ...proofHeader(proof), 'idempotency-key': key } })
  const call = (...request: Parameters<typeof send>) => verdict(send(...request))
  const unsigned = (proof: object) => ({ ...proof, signature: undefined })
  const buyer = () => transferrer(chain, 100_000n)

  /** Another node on the same ledger, with other settings. */
  function another(changes: object) {
    return serve(parseConfig({ ...exchange.source, ...changes }), { env: exchange.env, log: silentLog })
  }

  test('a unique amount needs no signature, is booked with its surcharge, and pays once', async () => {
    const [{ pay }, asked] = [await buyer(), await ask()]
    expect(asked).toMatchObject({ network: 'base-sepolia', token: 'USDC', amount: `0.00${asked.units}` })
    expect(asked).toMatchObject({ recipient: exchange.payTo, signature_required: false })
    const proof = await pay(asked)
    expect(await call(unsigned(proof), { url: `${exchange.url}/b` })).toBe('402 invalid_challenge')
    const response = await send(unsigned(proof))
    expect(JSON.parse(response.headers.get('x-payment-receipt'))).toMatchObject({ units: asked.units })
    expect(await call({ ...proof, tx_hash: `0x${proof.tx_hash.slice(2).toUpperCase()}` })).toBe('402 payment_used')

    const [row] = await exchange.query('SELECT * FROM payments WHERE tx_hash = ?', [proof.tx_hash])
    const receipt = await chain.rpc('eth_getTransactionReceipt', [proof.tx_hash])
    const payment = { ...row, payTo: row.pay_to, amount: BigInt(row.amount) }
    expect([shows(receipt, payment), shows(receipt, { ...payment, amount: 1000n })]).toEqual([true, false])
    expect(Number(row.block)).toBe(Number(receipt.blockNumber))
  })

  test("another's transfer is no proof, and their key finds no answer without their nonce", async () => {
    const [owner, other, earlier, asked, key] = [await buyer(), await buyer(), await ask(), await ask(), randomUUID()]
    const proof = await owner.pay(asked)
    for (const theirs of [earlier, await ask()]) {
      const signed = await other.prove(theirs, proof.tx_hash)
      expect(await call(signed)).toBe('402 wrong_transfer')
      expect(await call({ ...signed, payer: proof.payer })).toBe('400 invalid_signature')
      expect(await call(unsigned({ ...proof, nonce: theirs.nonce }))).toBe('402 wrong_transfer')
    }
    expect(await call(unsigned(proof), { key })).toBe('200')
    expect(await call(unsigned({ ...proof, nonce: earlier.nonce }), { key })).toBe('402 payment_used')
  })

  test('when the amounts run out, nothing more is stored and the rest ask for a signature', async () => {
    const rows = async () => (await exchange.query("SELECT id FROM claims WHERE id LIKE 'amount/%'")).length
    const before = await rows()
    const all = []
    // A few at a time, since a challenge that has to queue for long leaves this rail out.
    while (all.length < 120) {
      all.push(...(await Promise.all(Array.from({ length: 6 }, (_, n) => askAt(`${exchange.urls[n % 2]}/few`)))))
    }
    const amounts = all.filter((asked) => !asked.signature_required).map(({ units }) => Number(units))
    expect([new Set(amounts).size, (await rows()) - before]).toEqual([amounts.length, amounts.length])
    expect(amounts.filter((amount) => amount < 5000 || amount > 5100 || amount % 2 === 0)).toEqual([])
    const asked = all.find((each) => each.signature_required)
    expect(asked.units).toBe('5000')
    const [proof, url] = [await (await buyer()).pay(asked), `${exchange.url}/few`]
    expect(await call(unsigned(proof), { url })).toBe('400 signature_required')
    expect(await call(proof, { url })).toBe('200')
  })

  test('an odd price that needs a signature is made even, so it is never the amount of an unsigned challenge', async () => {
    const server = await another({ rails: { transfer: true, transferSurcharge: 1 } })
    const asks = await Promise.all([1, 2].map(() => askAt(`${server.url}/dearer`))).finally(server.close)
    expect(asks.map((each) => `${each.units} ${each.signature_required}`).sort()).toEqual(['5101 false', '5102 true'])
  })

  test('a transfer that came before its challenge is no proof', async () => {
    const server = await another({ rails: { transfer: true } })
    const { prove, transfer } = await buyer()
    const hash = await transfer({ recipient: exchange.payTo, units: '1000' })
    const asked = await askAt(`${server.url}/a`).finally(server.close)
    expect(await call(await prove(asked, hash))).toBe('402 transfer_too_early')
  })

  test('money that moved by an authorization or an allowance is no proof, even when its payer sent it', async () => {
    const [payer, spender, asked] = [await buyer(), await buyer(), await ask()]
    const terms = { to: exchange.payTo, value: BigInt(asked.units) }
    const { authorization, signature } = await signPayment(payer.account, terms)
    const abi = parseAbi(['function transferWithAuthorization(address,address,uint256,uint256,uint256,bytes32,bytes)'])
    const erc20 = (functionName: string, ...args: unknown[]) =>
      encodeFunctionData({ abi: erc20Abi, functionName, args })
    await payer.send(erc20('approve', spender.account.address, terms.value))
    for (const hash of [
      await submit(chain, await signPayment(payer.account, terms)),
      await payer.send(encodeFunctionData({ abi, args: [...Object.values(authorization), signature] })),
      await spender.send(erc20('transferFrom', payer.account.address, terms.to, terms.value)),
    ]) {
      const response = await send(await payer.prove(asked, hash))
      expect([response.status, (await response.json()).detail]).toEqual([402, expect.stringContaining('own call')])
    }
  })

  test('a hash that is not mined or not confirmed is told to retry', async () => {
    const server = await another({
      chains: { 'eip155:84532': { rpcUrl: chain.url, confirmations: 2, settleTimeout: '1s' } },
    })
    try {
      const [{ pay, prove }, asked, url] = [await buyer(), await ask(), `${server.url}/a`]
      const unknown = await send(await prove(asked, toHex(randomBytes(32))), { url })
      expect([unknown.status, unknown.headers.get('retry-after')]).toEqual([409, '1'])
      const proof = await pay(asked)
      expect(await call(proof, { url })).toBe('409 transfer_pending')
      await chain.rpc('evm_mine')
      expect(await call(proof, { url })).toBe('200')
    } finally {
      await server.close()
    }
  })

  test('a proof whose node stopped during the work is good at another', async () => {
    const [server, service, key, runs] = [await another({}), gate(), randomUUID(), exchange.upstream.seen.length]
    const proof = await (await buyer()).pay(await ask())
    exchange.upstream.handler = (_request, response) => service.opened.then(() => response.end('{}'))
    const first = call(proof, { url: `${server.url}/a`, key }).catch(() => 'lost')
    await expect.poll(() => exchange.upstream.seen.length).toBe(runs + 1)
    exchange.upstream.handler = undefined
    expect(await call(proof)).toBe('409 payment_in_progress')
    await server.close({ grace: 0 })
    service.open()
    expect(await first).not.toBe('200')
    await expect.poll(() => call(proof, { key })).toBe('200')
    expect(await exchange.query('SELECT id FROM payments WHERE tx_hash = ?', [proof.tx_hash])).toHaveLength(1)
  })

  test('a proof that cannot be read gets a 400', async () => {
    const proof = await (await buyer()).prove(await ask(), toHex(randomBytes(32)))
    expect(await verdict(fetch(`${exchange.url}/a`, { headers: { 'x-payment-proof': '{' } }))).toBe(
      '400 malformed_payment',
    )
    expect(await call({ ...proof, tx_hash: '0x12' })).toBe('400 malformed_payment')
    expect(await call({ ...proof, nonce: `e${proof.nonce}` })).toBe('400 invalid_challenge')
    const nonces = new Nonces(randomBytes(32))
    const property = fc.property(fc.constantFrom(...Object.keys(proof)), fc.jsonValue(), (name, value) => {
      const read = () => nonces.read(decodeProof(JSON.stringify({ ...proof, [name]: value })).nonce)
      expect(read).toThrow(expect.objectContaining({ status: 400 }))
    })
    fc.assert(property, { seed: 1, numRuns: 300 })
  })

  test('a proof outlasts its challenge, but a very late transfer needs its signature', async () => {
    const [{ pay }, asked] = [await buyer(), await ask()]
    const prompt = await pay(await ask())
    await chain.rpc('evm_increaseTime', [7200])
    exchange.skip(7_200_000)
    const late = await pay(asked)
    expect(await call(unsigned(prompt))).toBe('200')
    expect(await call(unsigned(late))).toBe('400 signature_required')
    expect(await call(late)).toBe('200')
  })
})
