import { decodeAbiParameters, encodeAbiParameters, getAbiItem, keccak256 } from 'viem/utils'
import { InstrumentRegistry } from '../../chain/artifacts.js'
import type { Config, OfferConfig } from '../../config/config.js'
import type { ChainOffer } from '../../ledger/tokens.js'
import { hashOf, noTrial } from '../../rights/token-ids.js'
import type { Address, Hex } from '../../values/address.js'
import { voucherTerms } from '../listings.js'

const { inputs } = getAbiItem({ abi: InstrumentRegistry.abi, name: 'publish' })

/** An offer in the registry's form, if it is sold there. */
export function chainOfferOf(config: Config, offer: OfferConfig, issuer: Address): ChainOffer | undefined {
  const { id, onChain, credits, services, trial, transferable } = offer
  if (!onChain) return undefined
  const duration = offer.duration === undefined ? undefined : Math.ceil(offer.duration / 1000)
  const encoded = encodeAbiParameters(inputs, [
    {
      issuer,
      credits: credits ?? 0n,
      transferable,
      token: onChain.token.address,
      duration: BigInt(duration ?? 0),
      contentHash: voucherTerms(config, offer).contentHash,
      trial: trial ? hashOf(id) : noTrial,
      price: onChain.price,
      shares: onChain.shares,
    },
  ])
  return { id: keccak256(encoded), encoded, offer: id, services, credits: credits?.toString(), duration, trial }
}

export function decodeOffer(encoded: Hex) {
  return decodeAbiParameters(inputs, encoded)[0]
}
