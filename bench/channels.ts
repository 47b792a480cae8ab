import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { loadCurve } from '../src/chain/curve.js'
import { installChannels } from '../src/chain/local/channels.js'
import { channelDigests, joinSignature } from '../src/rails/channel/contract.js'
import { startTestChain, type TestChain } from '../test/support/chain.js'
import { channelBuyer } from '../test/support/channels.js'
import { paymentHeader } from '../test/support/x402.js'
import { drive, median } from './load.js'
import { openScrip } from './payments.js'
import { route, startScrip } from './processes.js'
import { connections, type Row, type Setting, whole } from './report.js'

const price = 1000n
const deposit = 10n ** 9n
const rounds = 5

/**
 * A seller with one open channel for each connection. It claims every second, far more often than by default, so
 * that its claims fall inside the run, and their gas and work count against it.
 */
async function openChannels({ folder, upstream }: Setting) {
  const chain = await startTestChain()
  await installChannels(chain.operator)
  const [{ address: payTo }, signerKey] = [await chain.wallet(0n), await chain.gasKey()]
  const [database, file] = [join(folder, 'channels.db'), join(folder, 'channels.json')]
  const channels = { claimEvery: '1s', minDeposit: '$0.01' }
  const server = await startScrip({ chain, upstream, payTo, signerKey, database, file, channels })
  const url = server.url + route
  const buyers = await Promise.all(
    Array.from({ length: connections }, () => channelBuyer(chain, url, deposit, { deposit, method: 'GET' })),
  )
  const firstBlock = await chain.client.getBlockNumber()
  for (const buyer of buyers) if (!(await buyer.fetch(url)).ok) throw new Error('A channel did not open.')
  const curve = await loadCurve()
  const digests = channelDigests(curve, 84532)
  let sold = connections

  /** Each buyer in turn signs its next total. */
  async function presign(calls: number): Promise<string[]> {
    const headers: string[] = []
    for (let n = sold; n < sold + calls; n++) {
      const { id, key, terms, accepted } = buyers[n % connections] as (typeof buyers)[number]
      const total = price * BigInt(Math.floor(n / connections) + 1)
      const signature = joinSignature(await curve.sign(digests.total(id, total), key))
      const payload = {
        type: 'voucher',
        channelConfig: terms,
        voucher: { channelId: id, maxClaimableAmount: total, signature },
      }
      headers.push(`payment-signature: ${paymentHeader({ x402Version: 2, accepted, payload })['payment-signature']}`)
    }
    return headers
  }

  return {
    async sell(calls: number) {
      const headers = await presign(calls)
      const measured = await drive({ url, connections, seconds: 120, credential: (n) => headers[n] })
      sold += measured.calls
      for (const end = Date.now() + 30_000; (await chain.balanceOf(payTo)) !== price * BigInt(sold); await sleep(100)) {
        if (Date.now() > end) throw new Error(`${sold} answers were paid with ${await chain.balanceOf(payTo)}.`)
      }
      return measured
    },
    /** Of every deposit, claim and payout so far, shared among all the calls. */
    gasEach: async () => ({ gas: (await gasSince(chain, firstBlock)) / sold, callsEach: sold / connections }),
    async stop() {
      await server.stop()
      await chain.stop()
    },
  }
}

async function gasSince({ client }: TestChain, firstBlock: bigint): Promise<number> {
  let gas = 0n
  for (let blockNumber = await client.getBlockNumber(); blockNumber > firstBlock; blockNumber--) {
    gas += (await client.getBlock({ blockNumber })).gasUsed
  }
  return Number(gas)
}

/** Calls on channels, against calls that each settle on chain. */
export async function channels(setting: Setting): Promise<Row[]> {
  const count = (calls: number) => Math.ceil(calls * setting.scale)
  const [ours, perCall] = [await openChannels(setting), await openScrip(setting, 'per-call')]
  await ours.sell(count(8000))
  for (let warmUp = 0; warmUp < 3; warmUp++) await perCall.sell(count(1500), connections)
  const results = []
  for (let round = 0; round < rounds; round++) {
    results.push({ exact: await perCall.sell(count(1500), connections), channel: await ours.sell(count(12_000)) })
  }
  const { gas, callsEach } = await ours.gasEach()
  await Promise.all([ours.stop(), perCall.stop()])

  const rate = median(results.map(({ channel }) => channel.perSecond))
  const exactRate = median(results.map(({ exact }) => exact.perSecond))
  const exactGas = median(results.map(({ exact }) => exact.gasEach))
  return [
    {
      measure: 'Calls on channels',
      figures: `${whole(rate)}/s; settled one by one ${whole(exactRate)}/s`,
      result: `${(rate / exactRate).toFixed(2)}x`,
    },
    {
      measure: `Gas for each call, with ${whole(callsEach)} calls to a deposit`,
      figures: `${whole(gas)}; settled one by one ${whole(exactGas)}`,
      result: `${(gas / exactGas).toFixed(3)}x`,
    },
  ]
}
