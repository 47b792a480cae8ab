import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import type { Hex } from 'viem'
import { privateKeyToAddress } from 'viem/accounts'
import { hexOf, loadCurve } from '../src/chain/curve.js'
import { digester } from '../src/rails/eip3009/authorization.js'
import { localNetwork, usdcByNetwork } from '../src/values/network.js'
import { startTestChain, type TestChain, type Wallet } from '../test/support/chain.js'
import { drive, type Measured, median } from './load.js'
import { type Running, route, startScrip, startServer } from './processes.js'
import { atLeast, atMost, connections, type Row, type Setting, whole } from './report.js'

const price = 1000n
const rounds = 5

/** A seller with its own chain, so that neither contender inherits the other's state. */
interface Stall {
  sell(calls: number, connections: number): Promise<Measured & { gasEach: number }>
  stop(): Promise<void>
}

async function openStall(chain: TestChain, open: (payTo: string, signerKey: Hex) => Promise<Running>): Promise<Stall> {
  const { address: payTo } = await chain.wallet(1n)
  const payers = await Promise.all(Array.from({ length: connections }, () => chain.wallet(10n ** 12n)))
  const signerKey = await chain.gasKey()
  const server = await open(payTo, signerKey)
  const url = server.url + route
  return {
    async sell(calls, connections) {
      const rewind = await bookmark(chain, privateKeyToAddress(signerKey))
      const payments = await presign(url, payers, calls)
      const [before, firstBlock] = [await chain.balanceOf(payTo), await chain.client.getBlockNumber()]
      const measured = await drive({ url, connections, seconds: 120, credential: (n) => payments[n] })
      const paid = (await chain.balanceOf(payTo)) - before
      if (paid !== price * BigInt(measured.calls)) throw new Error(`${measured.calls} answers were paid with ${paid}.`)
      let gas = 0n
      for (let blockNumber = await chain.client.getBlockNumber(); blockNumber > firstBlock; blockNumber--) {
        gas += (await chain.client.getBlock({ blockNumber })).gasUsed
      }
      await rewind()
      return { ...measured, gasEach: Number(gas) / measured.calls }
    },
    async stop() {
      await server.stop()
      await chain.stop()
    },
  }
}

/**
 * anvil hashes its whole state for each block, so it slows with every nonce that the token stores. Rewinding gives
 * each round the same state, while the seller stays warm and sees its nonce and the block number go on as before.
 */
async function bookmark({ client }: TestChain, address: Hex): Promise<() => Promise<void>> {
  const id = await client.snapshot()
  return async () => {
    const [nonce, height] = [await client.getTransactionCount({ address }), await client.getBlockNumber()]
    await client.revert({ id })
    await client.setNonce({ address, nonce })
    await client.mine({ blocks: Number(height - (await client.getBlockNumber())), interval: 0 })
  }
}

/** Payment headers for a seller's own challenge, from each payer in turn. */
async function presign(url: string, payers: readonly Wallet[], count: number): Promise<string[]> {
  const challenge = (await fetch(url)).headers.get('payment-required') ?? ''
  const { resource, accepts } = JSON.parse(Buffer.from(challenge, 'base64').toString())
  const [accepted] = accepts
  const curve = await loadCurve()
  const digest = digester(curve, usdcByNetwork[localNetwork], 84532)
  const validBefore = BigInt(Math.floor(Date.now() / 1000) + accepted.maxTimeoutSeconds)
  const headers: string[] = []
  for (let n = 0; n < count; n++) {
    const { address: from, key } = payers[n % payers.length] as Wallet
    const authorization = {
      from,
      to: accepted.payTo,
      value: price,
      validAfter: 0n,
      validBefore,
      nonce: hexOf(randomBytes(32)),
    }
    const { r, s, yParity } = await curve.sign(digest(authorization), key)
    const payload = { authorization, signature: `${r}${s.slice(2)}${(27 + yParity).toString(16)}` }
    const json = JSON.stringify({ x402Version: 2, resource, accepted, payload }, (_name, value) =>
      typeof value === 'bigint' ? String(value) : value,
    )
    headers.push(`payment-signature: ${Buffer.from(json).toString('base64')}`)
  }
  return headers
}

export async function openScrip({ folder, upstream }: Setting, name: string, blockTime?: number): Promise<Stall> {
  const chain = await startTestChain(blockTime ? { blockTime } : {})
  const [database, file] = [join(folder, `${name}.db`), join(folder, `${name}.json`)]
  return openStall(chain, (payTo, signerKey) => startScrip({ chain, upstream, payTo, signerKey, database, file }))
}

export async function payments(setting: Setting): Promise<Row[]> {
  const count = (calls: number) => Math.ceil(calls * setting.scale)
  const chain = await startTestChain()
  const peer = await openStall(chain, (payTo, signerKey) => startServer('official', chain.url, signerKey, payTo))
  const scrip = await openScrip(setting, 'payments')
  await peer.sell(count(300), connections)
  for (let warmUp = 0; warmUp < 3; warmUp++) await scrip.sell(count(1500), connections)
  const results: Record<'ours' | 'theirs' | 'oursAlone' | 'theirsAlone', Awaited<ReturnType<Stall['sell']>>>[] = []
  for (let round = 0; round < rounds; round++) {
    results.push({
      theirs: await peer.sell(count(256), connections),
      ours: await scrip.sell(count(1500), connections),
      theirsAlone: await peer.sell(count(40), 1),
      oursAlone: await scrip.sell(count(40), 1),
    })
  }
  await Promise.all([peer.stop(), scrip.stop()])

  const of = (side: keyof (typeof results)[number], figure: 'perSecond' | 'gasEach' | 'medianMs') =>
    median(results.map((result) => result[side][figure]))
  const [rate, peerRate] = [of('ours', 'perSecond'), of('theirs', 'perSecond')]
  const [gas, peerGas] = [of('ours', 'gasEach'), of('theirs', 'gasEach')]
  const [wait, peerWait] = [of('oursAlone', 'medianMs'), of('theirsAlone', 'medianMs')]
  return [
    {
      measure: 'x402 calls, settled before the answer',
      figures: `${whole(rate)}/s; peer ${whole(peerRate)}/s`,
      ...atLeast(rate / peerRate, 12),
    },
    {
      measure: 'Gas for each payment',
      figures: `${whole(gas)}; peer ${whole(peerGas)}`,
      ...atMost(gas / peerGas, 0.7),
    },
    {
      measure: 'Median latency of one caller',
      figures: `${wait.toFixed(1)} ms; peer ${peerWait.toFixed(1)} ms`,
      ...atMost(wait / peerWait, 1),
    },
  ]
}

/** A caller waits for its block, so the rate is set by how many are waiting. */
export async function slowBlocks(setting: Setting): Promise<Row[]> {
  const scrip = await openScrip(setting, 'blocks', 2)
  const rows: Row[] = []
  for (const callers of [connections, 512]) {
    const { perSecond, gasEach, medianMs } = await scrip.sell(callers * Math.ceil(8 * setting.scale), callers)
    const figures = `median ${whole(medianMs)} ms; ${whole(gasEach)} gas each`
    rows.push({
      measure: `x402 calls with 2-second blocks, ${callers} connections`,
      figures,
      result: `${whole(perSecond)}/s`,
    })
  }
  await scrip.stop()
  return rows
}
