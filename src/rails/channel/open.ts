import { privateKeyToAddress } from 'viem/accounts'
import { hexOf } from '../../chain/curve.js'
import type { ChainAsset } from '../../config/config.js'
import type { Channel } from '../../ledger/channel.js'
import { depositMethod } from '../../ledger/channel-steps.js'
import { holdExpired } from '../../ledger/holds.js'
import { type Address, type Hex, sameAccount } from '../../values/address.js'
import { isPayableIn, toUnits } from '../../values/money.js'
import { InputError, messageOf } from '../../values/problem.js'
import { evmSettler } from '../evm/settler.js'
import type { Station } from '../evm/station.js'
import { following, type Provision, type RailParts } from '../provision.js'
import type { Settler } from '../rail.js'
import { channelDigests, channelsAddress, collectors } from './contract.js'
import { depositOrder } from './deposit.js'
import { Keeper } from './keeper.js'
import { ChannelScheme } from './scheme.js'

const purpose = 'channel authorizer'
/** A claim waits until it is this share of the smallest deposit. */
const dustShare = 100n

/** Takes channels on these networks. Where the config no longer has `channels`, it only claims what they owe. */
export async function provideChannels(parts: RailParts, stations: readonly Station[]): Promise<Provision> {
  const current = hexOf(parts.derive(purpose))
  const held = parts.derivePrevious ? [current, hexOf(parts.derivePrevious(purpose))] : [current]
  const keys = new Map(held.map((key) => [privateKeyToAddress(key).toLowerCase() as Address, key]))
  const networks = await Promise.all(stations.map((station) => prepare(station, privateKeyToAddress(current), keys)))
  const deposits = await following(networks.map(({ settlers }) => settlers.deposit))
  for (const { keeper } of networks) keeper.start()
  return {
    ...deposits,
    schemes: networks.flatMap(({ schemes }) => schemes),
    settlers: networks.flatMap(({ settlers }) => [settlers.call, settlers.deposit]),
    close: () => Promise.all([deposits.close?.(), ...networks.map(({ keeper }) => keeper.close())]),
  }
}

async function prepare(station: Station, authorizer: Address, keys: ReadonlyMap<Address, Hex>) {
  const { curve, config } = station.chain
  const { claimEvery = 60_000, withdrawDelay = 0 } = config.channels ?? {}
  const tills = await tillsOf(station)
  const digests = channelDigests(curve, config.chainId)
  const worthClaiming = ({ terms }: Channel) => {
    const till = tills.find(({ asset }) => sameAccount(asset.address, terms.token))
    return till && sameAccount(terms.receiverAuthorizer, authorizer) ? till.minDeposit / dustShare : undefined
  }
  const keeper = new Keeper({ station, digests, keys, claimEvery, worthClaiming })
  const settlers = { call: callSettler(station), deposit: evmSettler(station, depositMethod, depositOrder) }
  const shared = { station, digests, keeper, authorizer, withdrawDelay, settlers }
  return { keeper, settlers, schemes: tills.map((till) => new ChannelScheme({ ...shared, ...till })) }
}

/** A call's signed total is as good as the money, so the ledger alone settles it. */
function callSettler({ chain, ledger }: Station): Settler {
  return {
    network: chain.config.network,
    method: 'channel',
    timeout: chain.config.settleTimeout,
    async settle({ id, payer, fromBlock }) {
      const receipt = await ledger.payments.settle({ id, payer, block: fromBlock })
      if (!receipt) throw holdExpired()
      return receipt
    },
  }
}

/** The tokens that channels are taken in. */
async function tillsOf({ chain: { config, rpc } }: Station): Promise<{ asset: ChainAsset; minDeposit: bigint }[]> {
  if (!config.channels) return []
  const { minDeposit } = config.channels
  const fault = (text: string) => new InputError(`${config.network}: channels: ${text}.`)
  const assets = config.assets.filter((asset) => asset.transfer !== 'tempo' && isPayableIn(minDeposit, asset))
  if (assets.length === 0) throw fault('no token here can be deposited in the unit of minDeposit. Write it as a number')
  const used = assets.map(({ transfer }) => (transfer === 'permit2' ? collectors.permit2 : collectors.eip3009))
  for (const address of new Set([channelsAddress, ...used])) {
    if ((await rpc.request<Hex>('eth_getCode', [address, 'latest'])).length > 2) continue
    throw fault(`x402's contract ${address} is not on this network. Remove \`channels\``)
  }
  try {
    return assets.map((asset) => ({ asset, minDeposit: toUnits(minDeposit, asset) }))
  } catch (error) {
    throw fault(`minDeposit: ${messageOf(error)}`)
  }
}
