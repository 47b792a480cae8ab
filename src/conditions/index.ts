// scrip-exchange/conditions: crypto-conditions, under the names that five-bells-condition gives them.
import { base64url } from './base64url.js'
import { Condition } from './condition.js'
import { fulfillmentFromBinary as fromFulfillmentBinary, fulfillmentFromUri as fromFulfillmentUri } from './decode.js'
import { Ed25519Sha256 } from './ed25519.js'
import { ConditionError } from './error.js'
import { Fulfillment as Base } from './fulfillment.js'
import { fulfillmentFromJson as fromJson } from './json.js'
import { limits } from './limits.js'
import { PrefixSha256 } from './prefix.js'
import { PreimageSha256 } from './preimage.js'
import { RsaSha256 } from './rsa.js'
import { ThresholdSha256 } from './threshold.js'
import { fulfillmentToCondition, validateCondition, validateFulfillment } from './validate.js'

export type { ConditionJson } from './condition.js'
export type { ConditionErrorCode } from './error.js'
export type { FulfillmentJson } from './fulfillment.js'
export type { TypeName } from './types.js'

/** The five types' base class. Its parsers join it here, since they need the types, which need it to load first. */
export const Fulfillment = Object.assign(Base, {
  fromUri: fromFulfillmentUri,
  fromBinary: fromFulfillmentBinary,
  fromJson,
})
export type Fulfillment = Base

export const { fromUri: fromConditionUri, fromBinary: fromConditionBinary } = Condition

export {
  base64url,
  Condition,
  ConditionError,
  Ed25519Sha256,
  fromFulfillmentBinary,
  fromFulfillmentUri,
  fromJson,
  fulfillmentToCondition,
  limits,
  PrefixSha256,
  PreimageSha256,
  RsaSha256,
  ThresholdSha256,
  validateCondition,
  validateFulfillment,
}

export default {
  base64url,
  Condition,
  ConditionError,
  Ed25519Sha256,
  Fulfillment,
  fromConditionBinary,
  fromConditionUri,
  fromFulfillmentBinary,
  fromFulfillmentUri,
  fromJson,
  fulfillmentToCondition,
  limits,
  PrefixSha256,
  PreimageSha256,
  RsaSha256,
  ThresholdSha256,
  validateCondition,
  validateFulfillment,
}
