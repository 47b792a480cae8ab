// The compound types import this file and it imports them, so it must not use them while it loads.
import { decodeBase64url } from './base64url.js'
import { readCondition } from './condition.js'
import { constructed, DerReader, primitive } from './der.js'
import { Ed25519Sha256 } from './ed25519.js'
import { asBuffer } from './fields.js'
import { Fulfillment } from './fulfillment.js'
import { Allowance, checkLimit, limits } from './limits.js'
import { PrefixSha256 } from './prefix.js'
import { PreimageSha256 } from './preimage.js'
import { RsaSha256 } from './rsa.js'
import { ThresholdSha256 } from './threshold.js'
import { nameOf, type TypeName } from './types.js'

/** Parses DER in base64url. */
export function fulfillmentFromUri(uri: string | Fulfillment): Fulfillment {
  return uri instanceof Fulfillment ? uri : fulfillmentFromBinary(decodeBase64url(uri, 'fulfillment'))
}

/** Parses canonical DER within the limits. It hashes nothing and checks no signature. */
export function fulfillmentFromBinary(data: Uint8Array): Fulfillment {
  const bytes = asBuffer(data, 'fulfillment')
  checkLimit(bytes.length, limits.maxBytes, "fulfillment's size in bytes")
  const fulfillment = new DerReader(bytes).whole((reader) => read(reader, new Allowance(), 1))
  checkLimit(fulfillment.calculateCost(), limits.maxCost, 'cost')
  return fulfillment
}

function read(reader: DerReader, allowance: Allowance, depth: number): Fulfillment {
  allowance.admitLevel(depth)
  const id = reader.choice()
  const type = nameOf(id)
  return reader.within(constructed(id), (fields) => readFields(type, fields, allowance, depth))
}

function readFields(type: TypeName, fields: DerReader, allowance: Allowance, depth: number): Fulfillment {
  const subfulfillment = (reader: DerReader) => {
    allowance.admitMember()
    return read(reader, allowance, depth + 1)
  }
  switch (type) {
    case 'preimage-sha-256': {
      const preimage = new PreimageSha256()
      preimage.setPreimage(fields.bytes(primitive(0)))
      return preimage
    }
    case 'prefix-sha-256': {
      const prefix = new PrefixSha256()
      prefix.setPrefix(fields.bytes(primitive(0)))
      prefix.setMaxMessageLength(fields.unsigned(primitive(1)))
      prefix.setSubfulfillment(fields.within(constructed(2), subfulfillment))
      return prefix
    }
    case 'threshold-sha-256': {
      const threshold = new ThresholdSha256()
      const fulfilled = fields.setOf(constructed(0), subfulfillment)
      threshold.setThreshold(fulfilled.length)
      for (const member of fulfilled) threshold.addSubfulfillment(member)
      fields.setOf(constructed(1), (reader) => {
        allowance.admitMember()
        threshold.addSubcondition(readCondition(reader))
      })
      return threshold
    }
    case 'rsa-sha-256': {
      const rsa = new RsaSha256()
      rsa.setPublicModulus(fields.bytes(primitive(0)))
      rsa.setSignature(fields.bytes(primitive(1)))
      return rsa
    }
    case 'ed25519-sha-256': {
      const ed25519 = new Ed25519Sha256()
      ed25519.setPublicKey(fields.bytes(primitive(0)))
      ed25519.setSignature(fields.bytes(primitive(1)))
      return ed25519
    }
  }
}
