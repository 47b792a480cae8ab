import { randomUUID } from 'node:crypto'
import { type Hex, numberToHex, type PrivateKeyAccount, parseGwei } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { afterAll, afterEach, beforeAll, expect, onTestFinished } from 'vitest'
import { parseConfig, serve } from '../../src/index.js'
import { startTestChain, type TestChain, type TestChainOptions } from '../support/chain.js'
import { silentLog, startExchange, type TestExchangeOptions } from '../support/exchange.js'
import { type RpcProxy, startRpcProxy } from '../support/rpc-proxy.js'
import { gate } from '../support/upstream.js'
import { decodeHeader, signPayment, type Terms } from '../support/x402.js'

export const price = 1000n
export const broadcast = 'eth_sendRawTransaction'
export const receiptRequest = 'eth_getTransactionReceipt'

export type Stage = TestChain & ReturnType<typeof controlsOf>

/** One chain for a file's tests. Each finds it mining at once, with an empty pool and a low base fee. */
export function useChain(options?: TestChainOptions): Stage {
  const stage = {} as Stage
  beforeAll(async () => {
    const chain = await startTestChain(options)
    Object.assign(stage, chain, controlsOf(chain))
  })
  afterEach(async () => {
    await stage.rpc('anvil_dropAllTransactions')
    await stage.setBaseFee('0.1')
    await stage.client.setAutomine(true)
  })
  afterAll(() => stage.stop())
  return stage
}

function controlsOf({ client, rpc }: TestChain) {
  const mine = async (blocks = 1) => {
    for (let block = 0; block < blocks; block++) await rpc('evm_mine')
  }
  const pool = async () => {
    type Pool = Record<string, Record<string, { hash: Hex; maxFeePerGas: Hex; input: Hex }>>
    const { pending, queued } = await rpc<{ pending: Pool; queued: Pool }>('txpool_content')
    return [pending, queued].flatMap(Object.values).flatMap((byNonce: Pool[string]) => Object.values(byNonce))
  }
  return {
    mine,
    pool,
    pauseMining: () => client.setAutomine(false),
    head: async () => Number(await client.getBlockNumber()),
    /** Waits until the pool holds this many transactions. */
    async pooled(count: number) {
      await expect.poll(pool).toHaveLength(count)
      return pool()
    },
    /** Mines a block with this base fee, in gwei. */
    async setBaseFee(gwei: string) {
      await rpc('anvil_setNextBlockBaseFeePerGas', [numberToHex(parseGwei(gwei))])
      await mine()
    },
  }
}

export async function startNode(chain: TestChain): Promise<RpcProxy> {
  const node = await startRpcProxy(chain.url)
  onTestFinished(() => node.stop())
  return node
}

/** Waits until a gateway has asked a node for `method` several more times: it has seen the chain as it is now. */
export async function askedAgain(node: RpcProxy, method: string, times = 3): Promise<void> {
  const before = node.count(method)
  await expect.poll(() => node.count(method)).toBeGreaterThanOrEqual(before + times)
}

export interface SceneOptions extends TestExchangeOptions {
  readonly node?: RpcProxy
  readonly fallback?: RpcProxy
}

export type Scene = Awaited<ReturnType<typeof openScene>>

/** A gateway that reaches the chain through `node`, until the test ends. */
export async function openScene(chain: TestChain, options: SceneOptions = {}) {
  const node = options.node ?? (await startNode(chain))
  const rpcUrl = [node, options.fallback].flatMap((proxy) => proxy?.url ?? [])
  const exchange = await startExchange(chain, { ...options, chain: { rpcUrl, ...options.chain } })
  onTestFinished(() => exchange.stop())
  const { upstream, payTo } = exchange
  const signer = privateKeyToAccount(exchange.env.SCRIP_SIGNER_KEY)
  const order = (terms: OrderTerms = {}) => prepareOrder(chain, exchange.url, { to: payTo, ...terms })

  return {
    ...{ ...exchange, node, signer, order },
    orders: (count: number, terms?: OrderTerms) => Promise.all(Array.from({ length: count }, () => order(terms))),
    revenue: () => chain.balanceOf(payTo),
    transactionsMined: () => chain.client.getTransactionCount(signer),
    health: async () => (await fetch(`${exchange.url}/scrip/health`)).status,
    async paymentStates() {
      const rows = await exchange.query<{ state: string }>('SELECT state FROM payments ORDER BY state')
      return rows.map(({ state }) => state)
    },

    /** Sends orders and holds their work, which comes between verifying and settling, until `meanwhile` is done. */
    async during(orders: readonly Order[], meanwhile: () => unknown = () => {}): Promise<Promise<Result>[]> {
      const work = gate()
      const expected = upstream.seen.length + orders.length
      upstream.handler = (_request, response) => work.opened.then(() => response.end('answer'))
      const results = orders.map((each) => each.send())
      await expect.poll(() => upstream.seen.length).toBe(expected)
      await meanwhile()
      upstream.handler = undefined
      work.open()
      return results
    },

    /** Another gateway on the same ledger, which asks the chain directly. */
    async join(signerKey = exchange.env.SCRIP_SIGNER_KEY) {
      const source = { ...exchange.source, chains: { 'eip155:84532': { ...options.chain, rpcUrl: chain.url } } }
      const env = { ...exchange.env, SCRIP_SIGNER_KEY: signerKey }
      const server = await serve(parseConfig(source), { env, log: silentLog })
      onTestFinished(() => server.close({ grace: 0 }))
      return server
    },
  }
}

interface OrderTerms extends Partial<Terms> {
  /** By default a new wallet, with the price of ten calls. */
  readonly payer?: PrivateKeyAccount
  readonly path?: string
  readonly method?: string
}

export interface Result {
  /** 0 when the connection broke. */
  readonly status: number
  readonly body: string
  /** Of a refusal. */
  readonly code?: string
  /** Of the payment, as its receipt names it. */
  readonly transaction?: Hex
}

export type Order = Awaited<ReturnType<typeof prepareOrder>>

/** One call as its buyer holds it: a signed payment and an idempotency key. */
export async function prepareOrder(chain: TestChain, url: string, terms: OrderTerms & Pick<Terms, 'to'>) {
  const { path = '/paid/a', method, payer = (await chain.wallet(10n * price)).account } = terms
  const payment = await signPayment(payer, terms)
  const headers = { ...payment.headers, 'idempotency-key': randomUUID() }
  const request = (to = url) => fetch(to + path, { method, headers })
  const order = {
    ...{ payer, payment, request },
    /** Whether any byte of a response has arrived. */
    heard: false,
    async send(to = url): Promise<Result> {
      const response = await request(to).catch(() => undefined)
      if (!response) return { status: 0, body: '' }
      order.heard = true
      return resultOf(response)
    },
    /** Retries, as a buyer should, for as long as it is told to. */
    async insist(to = url): Promise<Result> {
      let result: Result = { status: 0, body: '' }
      const isFinal = async () => {
        result = await order.send(to)
        return result.status !== 409 && result.status !== 503
      }
      await expect.poll(isFinal, { interval: 100 }).toBe(true)
      return result
    },
  }
  return order
}

async function resultOf(response: Response): Promise<Result> {
  const { status, ok } = response
  const body = await response.text()
  if (!ok) return { status, body, code: JSON.parse(body).code }
  return { status, body, transaction: decodeHeader(response, 'payment-response').transaction }
}

export async function statusesOf(results: readonly Promise<Result>[]): Promise<number[]> {
  return (await Promise.all(results)).map(({ status }) => status)
}
