import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { serve } from '../src/index.js'
import { audit } from '../src/operations/audit.js'
import { refund } from '../src/operations/refund.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { parse } from './support/configs.js'
import { silentLog, startExchange } from './support/exchange.js'
import { signPayment } from './support/x402.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

/** Sells a voucher and a call, and restarts with something changed. */
async function rotate(changes: { env?: object; source?: object }) {
  const old = await startExchange(chain)
  onTestFinished(() => old.stop())
  const buyer = await chain.wallet(100_000n)
  const payment = async (to: `0x${string}`, key: string, value = 1000n) => ({
    ...(await signPayment(buyer.account, { to, value })).headers,
    'idempotency-key': key,
  })
  async function post(url: string, headers: object) {
    const response = await fetch(url, { method: 'POST', headers: { ...headers } })
    return { ...(await response.json()), status: response.status, id: response.headers.get('scrip-receipt') }
  }
  const { key } = await post(`${old.url}/scrip/v1/offers/ten/accept`, await payment(old.payTo, 'a', 10_000n))
  const paid = await payment(old.payTo, 'b')
  const { id } = await post(`${old.url}/paid/a`, paid)
  await old.servers[0].close()

  const config = parse({ ...old.source, ...changes.source })
  const server = await serve(config, { env: { ...old.env, ...changes.env }, log: silentLog })
  onTestFinished(() => server.close())
  const call = (headers: object) => post(`${server.url}/paid/a`, headers)
  expect([(await call({ authorization: `Bearer ${key}` })).status, (await audit(config)).ok]).toEqual([200, true])
  return { config, id, paid, payment, call, oldPayTo: old.payTo }
}

test('buyers notice nothing of a new signer', async () => {
  const { config, id, paid, payment, call } = await rotate({ env: { SCRIP_SIGNER_KEY: await chain.gasKey() } })
  expect([await call(paid), await call(await payment(config.payTo, 'c'))]).toMatchObject([{ id }, { status: 200 }])
})

test('a new secret loses the stored answers, and charges nothing again', async () => {
  const { id, paid, call } = await rotate({ env: { SCRIP_SECRET: generatePrivateKey() } })
  expect(await call(paid)).toMatchObject({ status: 410, receipt: { id } })
})

test('after a new payTo, an old call is still retried free and can still be refunded', async () => {
  const payTo = privateKeyToAddress(generatePrivateKey())
  const { config, id, paid, payment, call, oldPayTo } = await rotate({ source: { payTo } })
  expect(await call(paid)).toMatchObject({ status: 200, id })
  expect(await call(await payment(oldPayTo, 'c'))).toMatchObject({ status: 402, code: 'wrong_payee' })
  expect([await call(await payment(payTo, 'b')), await chain.balanceOf(payTo)]).toMatchObject([{ status: 200, id }, 0n])
  const keys = { key: (await chain.wallet(1000n)).key, gasKey: await chain.gasKey() }
  expect(await refund(config, id, { keys: () => keys })).toMatchObject({ outcome: 'refunded' })
})
