import { wrapFetchWithPaymentFromConfig } from '@x402/fetch'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { wrapFetchWithPayment } from 'x402-fetch'
import { createBuyer, openVoucher } from '../../src/client/index.js'
import { refund } from '../../src/operations/refund.js'
import { gatewayMarket, type Purse } from '../promises/gateway-market.js'
import { keepsThePromises } from '../promises/suite.js'
import { startTestChain, type TestChain } from '../support/chain.js'
import { scrip } from '../support/cli.js'
import { startExchange, type TestExchange } from '../support/exchange.js'
import { officialSolana, officialSolanaPayer } from '../support/solana.js'
import { devnet } from '../support/solana-node.js'
import { type SolanaSeller, startSolanaSeller } from '../support/solana-seller.js'
import { decodeHeader, officialFetch } from '../support/x402.js'

let chain: TestChain
let seller: SolanaSeller
beforeAll(async () => {
  ;[chain, seller] = await Promise.all([startTestChain(), startSolanaSeller()])
})
afterAll(() => Promise.all([chain.stop(), seller.node.stop()]))

const buyer: Purse['buyer'] = async (_chain, exchange, calls) => {
  const { usdc, url, till } = seller
  const { signer, source } = await usdc.wallet(1000n * BigInt(calls))
  const before = usdc.balance(till)
  let absconded = false
  return {
    credential: officialSolanaPayer(signer, url, await fetch(`${exchange.url}/work`, { method: 'POST' })),
    charged: async () =>
      Number(absconded ? usdc.balance(till) - before : 1000n * BigInt(calls) - usdc.balance(source)) / 1000,
    async abscond() {
      absconded = true
      await usdc.fund(signer.address, 0n)
    },
  }
}

keepsThePromises('the gateway on SQLite, paid by x402 exact on Solana', () =>
  gatewayMarket(chain, { singleUse: true, buyer, exchange: seller.options() }, {}),
)

describe('a seller on an EVM network and Solana', () => {
  let exchange: TestExchange
  beforeAll(async () => {
    const { env, config } = seller.options()
    const chains = { 'eip155:84532': { rpcUrl: chain.url }, ...config.chains }
    exchange = await startExchange(chain, { env, config: { chains } })
  })
  afterAll(() => exchange.stop())

  async function solanaFetch(units: bigint) {
    const { signer, source } = await seller.usdc.wallet(units)
    return { signer, source, pay: wrapFetchWithPaymentFromConfig(fetch, officialSolana(signer, seller.url)) }
  }

  test('lists both in one 402, and is paid on each', async () => {
    const url = `${exchange.url}/paid/x`
    const { accepts } = decodeHeader(await fetch(url), 'payment-required')
    expect(accepts).toMatchObject([
      { network: 'eip155:84532', payTo: exchange.payTo },
      { network: devnet, payTo: seller.payTo, amount: '1000', extra: { feePayer: seller.feePayer } },
    ])
    const [{ account }, { pay, signer, source }] = await Promise.all([chain.wallet(1000n), solanaFetch(1000n)])
    const [onEvm, onSolana] = await Promise.all([officialFetch(account)(url), pay(url)])
    expect([onEvm.status, onSolana.status]).toEqual([200, 200])
    const receipt = decodeHeader(onSolana, 'payment-response')
    expect(receipt).toMatchObject({ success: true, network: devnet, payer: signer.address })
    expect(seller.node.landed.get(receipt.transaction)?.meta.err).toBeNull()
    expect([await chain.balanceOf(exchange.payTo), seller.usdc.balance(source)]).toEqual([1000n, 0n])
  })

  test('cannot refund a payment on Solana, and says so', async () => {
    const { headers } = await (await solanaFetch(1000n)).pay(`${exchange.url}/paid/x`)
    const refunding = refund(exchange.config, headers.get('scrip-receipt') ?? '', { keys: () => expect.unreachable() })
    await expect(refunding).rejects.toMatchObject({ code: 'refund_unsupported' })
  })

  test('sells a voucher to a Solana payer, whose key then works', async () => {
    const { pay, signer, source } = await solanaFetch(10_000n)
    const { voucher, key } = await (await pay(`${exchange.url}/scrip/v1/offers/ten/accept`, { method: 'POST' })).json()
    expect([voucher.holder, seller.usdc.balance(source)]).toEqual([signer.address, 0n])
    const headers = { authorization: `Bearer ${key}` }
    expect((await fetch(`${exchange.url}/paid/x`, { headers })).status).toBe(200)
    const read = await fetch(`${exchange.url}/scrip/v1/vouchers/${voucher.id}`, { headers })
    expect(await read.json()).toMatchObject({ holder: signer.address, credits: '9' })
    expect((await openVoucher(exchange.url, key).read()).holder).toBe(signer.address)
    const offers = await createBuyer().offers(exchange.url)
    expect(offers.find(({ id }) => id === 'ten')?.prices.map(({ payTo }) => payTo)).toContain(seller.payTo)
    const listed = await scrip(['buy', exchange.url]).ended
    expect(listed.stdout).toContain(devnet)
  })

  test('takes version 1 from x402-fetch on solana-devnet', async () => {
    // Its RPC client sets Content-Length, which Node 20's fetch doubles and the undici in this process then refuses.
    const send = fetch
    vi.stubGlobal('fetch', (url: string, init: RequestInit = {}) => {
      const headers = new Headers(init.headers)
      headers.delete('content-length')
      return send(url, { ...init, headers })
    })
    onTestFinished(() => void vi.unstubAllGlobals())
    const { signer, source } = await seller.usdc.wallet(1000n)
    const pay = wrapFetchWithPayment(fetch, signer, undefined, undefined, { svmConfig: { rpcUrl: seller.url } })
    const response = await pay(`${exchange.url}/paid/x`, {})
    expect([response.status, seller.usdc.balance(source)]).toEqual([200, 0n])
    expect(decodeHeader(response, 'x-payment-response')).toMatchObject({ success: true, network: 'solana-devnet' })
  })
})
