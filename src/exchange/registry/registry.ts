import { encodeFunctionData } from 'viem/utils'
import { InstrumentRegistry } from '../../chain/artifacts.js'
import type { Config, OfferConfig } from '../../config/config.js'
import type { Ledger } from '../../ledger/ledger.js'
import { type ChainOffer, Tokens } from '../../ledger/tokens.js'
import type { Station } from '../../rails/evm/station.js'
import { registryId } from '../../rights/token-ids.js'
import type { Address, Hex } from '../../values/address.js'
import { pause, repeat, within } from '../../values/clock.js'
import type { Log } from '../../values/log.js'
import type { Network } from '../../values/network.js'
import { InputError, messageOf } from '../../values/problem.js'
import { Courier } from './courier.js'
import { follow } from './follower.js'
import { chainOfferOf } from './offers.js'
import type { Site } from './site.js'

/** The exchange's presence in an InstrumentRegistry. No call waits on it. */
export interface Registry {
  readonly id: string
  readonly network: Network
  readonly address: Address
  readonly issuer: Address
  /** An offer or a plan in the contract's form, if it is sold there. */
  chainOffer(offer: OfferConfig): ChainOffer | undefined
  /** Waits a while for a new plan to be open there, so that it can be ordered at once. It is published regardless. */
  published(offer: OfferConfig): Promise<void>
  /** Resolves once its work has ended, which may take closing the station. What is left stays in the ledger. */
  stop(): Promise<void>
}

interface Parts {
  readonly ledger: Ledger
  readonly stations: readonly Station[]
  readonly log: Log
}

const pollEvery = 1000
const checkpointEvery = 60_000
/** Lets a buyer who comes straight after a start find the offers published. */
const publishWait = 3000
const planWait = 10_000
const decimalsCall = '0x313ce567'

/** Uses the first chain that has `contracts`. */
export async function openRegistry(config: Config, { ledger, stations, log }: Parts): Promise<Registry | undefined> {
  const station = stations.find(({ chain }) => chain.config.contracts)
  const contracts = station?.chain.config.contracts
  if (!station || !contracts) return undefined
  const { instrumentRegistry: address, fromBlock } = contracts
  const { network } = station.chain.config
  await checkContracts(config, station, address)

  const id = registryId(network, address)
  const tokens = new Tokens(ledger.store, id)
  const issuer = await tokens.join(station.signer.address, fromBlock)
  const offers = config.offers.flatMap((offer) => chainOfferOf(config, offer, issuer) ?? [])
  // payTo can appoint a new signer when every earlier key is lost.
  await Promise.all([tokens.list(offers), tokens.appoint(station.signer.address), tokens.appoint(config.payTo)])

  const closing = new AbortController()
  const site: Site = { id, address, issuer, fromBlock, station, ledger, log, closing: closing.signal }
  const courier = new Courier(site, tokens)
  const reading = chore(site, 'the registry cannot be read', () => follow(site))
  const writing = chore(site, 'the registry cannot be written to', async () => {
    await tokens.queueRevocations()
    await tokens.queueCheckpoints(checkpointEvery)
    await courier.round()
  })
  await within(publishWait, Promise.all([reading.first, writing.first]))
  return {
    ...{ id, network, address, issuer },
    chainOffer: (offer) => chainOfferOf(config, offer, issuer),
    async published(offer) {
      const sold = chainOfferOf(config, offer, issuer)
      if (!sold) return
      const data = encodeFunctionData({ abi: InstrumentRegistry.abi, functionName: 'isOpen', args: [sold.id] })
      for (const end = performance.now() + planWait; performance.now() < end && !closing.signal.aborted; ) {
        const read = await station.chain.reader.latest([{ to: address, data }]).catch(() => undefined)
        if (read?.results[0]?.endsWith('1')) return
        await pause(pollEvery / 5, closing.signal)
      }
    },
    async stop() {
      closing.abort()
      await Promise.all([reading.ended, writing.ended])
    },
  }
}

/** Runs a task now and from then on. A failure that goes on is logged once. */
function chore({ id, log, closing }: Site, failure: string, task: () => Promise<void>) {
  let last: string | undefined
  async function run(): Promise<void> {
    const reason = await task().then(() => undefined, messageOf)
    if (reason !== undefined && reason !== last && !closing.aborted) log.warn({ registry: id, reason }, failure)
    last = reason
  }
  const first = run()
  return { first, ended: first.then(() => repeat(pollEvery, closing, run, () => {})) }
}

async function checkContracts({ offers }: Config, { chain }: Station, registry: Address): Promise<void> {
  const { network } = chain.config
  if ((await chain.rpc.request<Hex>('eth_getCode', [registry, 'latest'])) === '0x') {
    throw new InputError(`${network}: there is no contract at instrumentRegistry ${registry}. Run scrip deploy.`)
  }
  for (const { id, onChain } of offers) {
    if (!onChain?.only || BigInt(onChain.token.address) === 0n) continue
    const { address, decimals } = onChain.token
    const [answer] = (await chain.reader.latest([{ to: address, data: decimalsCall }])).results
    // A token need not say what its decimals are, and then reverts.
    if (answer === undefined || (answer !== '0x' && BigInt(answer) === BigInt(decimals))) continue
    const fault = answer === '0x' ? `is no contract on ${network}` : `has ${BigInt(answer)} decimals, not ${decimals}`
    throw new InputError(`offer ${id}: the token ${address} ${fault}. Correct \`token\`.`)
  }
}
