import type { ChainAsset, Config } from '../../config/config.js'
import { InputError } from '../../values/problem.js'
import { evmSettler } from '../evm/settler.js'
import type { Station } from '../evm/station.js'
import { following, type Provision, type RailParts } from '../provision.js'
import type { Settler } from '../rail.js'
import { deployed, permit2Address, permitNonceCall, proxies } from './contracts.js'
import { deliveryCheck } from './delivery.js'
import { method, orderOf } from './order.js'
import { Permit2Scheme } from './scheme.js'

/** x402's `upto` scheme, and its `exact` scheme by Permit2, on the chains that have their contracts. */
export async function openPermit2({ stations, config }: RailParts): Promise<Provision> {
  const settlers = stations.map((station) => ({ station, settler: evmSettler(station, method, orderOf) }))
  const schemes = await Promise.all(settlers.map(({ station, settler }) => schemesOn(station, settler, config)))
  return { schemes: schemes.flat(), ...(await following(settlers.map(({ settler }) => settler))) }
}

async function schemesOn(station: Station, settler: Settler, config: Config): Promise<Permit2Scheme[]> {
  const { network, assets: all } = station.chain.config
  const assets = all.filter(({ transfer }) => transfer !== 'tempo')
  if (assets.length === 0) return []
  const has = await deployed(station.chain)
  const needy = assets.filter(({ transfer }) => transfer === 'permit2')
  if (needy[0] && !(has.permit2 && has.exact)) {
    const missing = has.permit2 ? `x402's exact proxy at ${proxies.exact}` : `Permit2 at ${permit2Address}`
    throw new InputError(
      `${network}: ${needy[0].symbol} has \`transfer: permit2\`, and this chain lacks ${missing}. Deploy it, or choose a token that takes EIP-3009.`,
    )
  }
  for (const asset of needy) await checkPermits(station, asset)

  // A client takes the first that it can pay, and `upto` never costs more.
  const names = (['upto', 'exact'] as const).filter((name) => has.permit2 && has[name])
  const prices = config.services.flatMap(({ routes }) => routes.flatMap((route) => route.prices))
  const metered = prices.some((price) => price.network === network && price.meter)
  if (metered && !names.includes('upto')) {
    station.log.warn({ network, proxy: proxies.upto }, "the chain lacks Permit2 or x402's upto proxy, so upto is off")
  }
  // Where buyers are asked for Permit2, the first of them should not wait for the library.
  if (needy.length > 0 || (metered && names.includes('upto'))) await import('./binding.js')

  const check = needy.length > 0 ? await deliveryCheck(station) : undefined
  return assets.flatMap((asset) => {
    const checkDelivery = needy.includes(asset) ? check : undefined
    return names.map((name) => new Permit2Scheme(name, { station, asset, settler, checkDelivery }))
  })
}

async function checkPermits({ chain }: Station, { address, name }: ChainAsset): Promise<void> {
  if (name === undefined) return
  const { results } = await chain.reader.latest([permitNonceCall(address, address)])
  if (results[0]?.length === 66) return
  throw new InputError(
    `${chain.config.network}: the token at ${address} does not take EIP-2612 permits. Remove its \`name\` and \`version\`.`,
  )
}
