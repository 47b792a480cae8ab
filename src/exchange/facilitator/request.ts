import { z } from 'zod'
import { type Config, tokensOf } from '../../config/config.js'
import type { FacilitatorConfig } from '../../config/facilitator.js'
import { CredentialReader, uint256 } from '../../rails/fields.js'
import { envelopeSchema, envelopeSchemaV1 } from '../../rails/x402/payload.js'
import type { Json } from '../../rails/x402/scheme.js'
import { networkOfV1 } from '../../rails/x402/x402-v1.js'
import { type Account, isAddress, sameAccount, solanaAddressPattern, toAddress } from '../../values/address.js'
import type { Price, Token } from '../../values/network.js'
import { Problem } from '../../values/problem.js'

/** The body of `/verify` or `/settle`, in either version. */
export interface FacilitatorRequest {
  readonly scheme: string
  /** As the caller spells it. */
  readonly network: string
  readonly asset: string
  readonly amount: bigint
  readonly payTo: string
  readonly payload: Json
  readonly extensions: Json
  /** The seller settles before its work, without verifying. */
  readonly upfront: boolean
}

const name = z.string().max(128)
const requirements = z.object({
  scheme: name,
  network: name,
  asset: name,
  payTo: name,
  extra: z.looseObject({}).nullish(),
})
const version = z.literal([1, 2], 'must be 1 or 2').optional()
const versioned = z.object({ x402Version: version, paymentPayload: z.object({ x402Version: version }) })
const v1 = z.object({
  paymentPayload: envelopeSchemaV1,
  paymentRequirements: requirements.extend({ maxAmountRequired: uint256 }),
})
const v2 = z.object({ paymentPayload: envelopeSchema, paymentRequirements: requirements.extend({ amount: uint256 }) })

/** JSON may spell a number too large to be written again. */
const finite = z.json('must have no number that overflows')

export const facilitatorRequestSchema = z.union([v2, v1])

const reader = new CredentialReader('The request', 'Send x402Version, paymentPayload and paymentRequirements as JSON.')

export function readRequest(text: string): FacilitatorRequest {
  const json = reader.json(text)
  const outer = reader.parse(versioned, json)
  const isV1 = (outer.paymentPayload.x402Version ?? outer.x402Version) === 1
  const { paymentPayload: payment, paymentRequirements: asked } = isV1 ? reader.parse(v1, json) : reader.parse(v2, json)
  reader.parse(finite, payment.payload, 'paymentPayload', 'payload')
  const chosen = 'accepted' in payment ? payment.accepted : payment
  const { scheme, network, asset, payTo, extra } = asked
  if (extra?.memo !== undefined)
    throw refusal('invalid_payment_requirements', 'A memo is not checked here: leave it out.')
  if (chosen.scheme !== scheme) throw refusal('invalid_scheme', `The payment is by ${chosen.scheme}, not ${scheme}.`)
  if (chosen.network !== network)
    throw refusal('invalid_network', `The payment is on ${chosen.network}, not ${network}.`)
  return {
    ...{ scheme, network, asset, payTo, payload: payment.payload },
    amount: 'amount' in asked ? asked.amount : asked.maxAmountRequired,
    extensions: ('extensions' in payment && payment.extensions) || {},
    upfront: (extra?.paymentFlow ?? 'authorization') !== 'authorization',
  }
}

/** The price that a request names, if the operator spends gas on such a one. */
export function allowedPrice(
  config: Config,
  { payees, assets }: FacilitatorConfig,
  request: FacilitatorRequest,
): { price: Price; token: Token } {
  const onNetwork = tokensOf(config).filter(({ network }) => network === networkOfV1(request.network))
  if (onNetwork.length === 0)
    throw refusal('invalid_network', `Nothing is settled on ${request.network}. See /supported.`)
  const isAsset = (address: Account) => sameAccount(address, request.asset)
  const token = onNetwork.find(({ address }) => isAsset(address))
  if (!token || assets?.some(isAsset) === false) {
    throw refusal('asset_not_allowed', `${request.asset} is not settled here. Its operator lists the assets.`)
  }
  const { network, address: asset } = token
  const payTo = isAddress(request.payTo) ? toAddress(request.payTo) : request.payTo
  if (isAddress(asset) ? !isAddress(payTo) : !solanaAddressPattern.test(payTo)) {
    throw refusal('invalid_payment_requirements', `payTo is not an address on ${network}.`)
  }
  if (payees !== 'any' && !(payees ?? [token.payTo]).includes(payTo)) {
    throw refusal('payee_not_allowed', `Payments to ${payTo} are not settled here. Its operator lists the payees.`)
  }
  return { price: { network, asset, amount: request.amount, payTo }, token }
}

export function refusal(code: string, detail: string): Problem {
  return new Problem(402, code, detail)
}
