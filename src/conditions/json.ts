import { decodeBase64url } from './base64url.js'
import { Condition } from './condition.js'
import { Ed25519Sha256 } from './ed25519.js'
import { malformed } from './error.js'
import { allowKeys, jsonList, jsonObject } from './fields.js'
import type { Fulfillment } from './fulfillment.js'
import { Allowance, checkLimit, limits } from './limits.js'
import { PrefixSha256 } from './prefix.js'
import { PreimageSha256 } from './preimage.js'
import { RsaSha256 } from './rsa.js'
import { ThresholdSha256 } from './threshold.js'
import { knownName } from './types.js'

/** Reads what `toJson` writes. A subcondition may also be a URI. */
export function fulfillmentFromJson(json: unknown): Fulfillment {
  const fulfillment = read(json, new Allowance(), 1)
  checkLimit(fulfillment.calculateCost(), limits.maxCost, 'cost')
  return fulfillment
}

function read(value: unknown, allowance: Allowance, depth: number): Fulfillment {
  allowance.admitLevel(depth)
  const json = jsonObject(value, 'a fulfillment')
  const bytes = (key: string) => decodeBase64url(json[key], `"${key}"`)
  const subfulfillment = (member: unknown) => {
    allowance.admitMember()
    return read(member, allowance, depth + 1)
  }
  const subcondition = (member: unknown) => {
    allowance.admitMember()
    return typeof member === 'string' ? Condition.fromUri(member) : Condition.fromJson(member)
  }
  switch (knownName(json.type)) {
    case 'preimage-sha-256': {
      allowKeys(json, ['type', 'preimage'])
      const preimage = new PreimageSha256()
      preimage.setPreimage(bytes('preimage'))
      return preimage
    }
    case 'prefix-sha-256': {
      allowKeys(json, ['type', 'prefix', 'maxMessageLength', 'subfulfillment', 'subcondition'])
      if ((json.subfulfillment === undefined) === (json.subcondition === undefined)) {
        throw malformed('A prefix has one member. Give either "subfulfillment" or "subcondition".')
      }
      const prefix = new PrefixSha256()
      prefix.setPrefix(bytes('prefix'))
      prefix.setMaxMessageLength(json.maxMessageLength as number)
      if (json.subcondition === undefined) prefix.setSubfulfillment(subfulfillment(json.subfulfillment))
      else prefix.setSubcondition(subcondition(json.subcondition))
      return prefix
    }
    case 'threshold-sha-256': {
      allowKeys(json, ['type', 'threshold', 'subfulfillments', 'subconditions'])
      const threshold = new ThresholdSha256()
      threshold.setThreshold(json.threshold as number)
      for (const member of jsonList(json.subfulfillments, 'subfulfillments')) {
        threshold.addSubfulfillment(subfulfillment(member))
      }
      for (const member of jsonList(json.subconditions, 'subconditions')) {
        threshold.addSubcondition(subcondition(member))
      }
      return threshold
    }
    case 'rsa-sha-256': {
      allowKeys(json, ['type', 'modulus', 'signature'])
      const rsa = new RsaSha256()
      rsa.setPublicModulus(bytes('modulus'))
      if (json.signature !== undefined) rsa.setSignature(bytes('signature'))
      return rsa
    }
    case 'ed25519-sha-256': {
      allowKeys(json, ['type', 'publicKey', 'signature'])
      const ed25519 = new Ed25519Sha256()
      ed25519.setPublicKey(bytes('publicKey'))
      if (json.signature !== undefined) ed25519.setSignature(bytes('signature'))
      return ed25519
    }
  }
}
