import { createHmac, randomUUID, timingSafeEqual } from 'node:crypto'
import { canonicalJson } from '../../rights/canonical.js'
import { Problem } from '../../values/problem.js'
import type { Json } from '../x402/scheme.js'

/** An MPP challenge as JSON, which is how MCP carries it. */
export interface MppChallenge {
  readonly id: string
  readonly realm: string
  readonly method: string
  readonly intent: string
  readonly request: Json
  readonly expires: string
  readonly opaque: string
}

/** A challenge as it is signed, and as HTTP carries it: with its request encoded. */
export type EncodedChallenge = Omit<MppChallenge, 'request'> & { readonly request: string }

/** MPP's spelling of JSON inside a string: RFC 8785, in base64url. */
export function encodeJson(value: unknown): string {
  return Buffer.from(canonicalJson(value)).toString('base64url')
}

/** Only for what this exchange encoded itself. */
export function decodeJson<Value>(encoded: string): Value {
  return JSON.parse(Buffer.from(encoded, 'base64url').toString())
}

/** A challenge's id is an HMAC of the rest of it, so nothing is stored and any node knows it again. */
export class Issuer {
  readonly #key: Buffer

  constructor(key: Buffer) {
    this.#key = key
  }

  /** A payment's nonce comes from the id, so the salt is what lets one payer make two calls at once. */
  issue(terms: Omit<EncodedChallenge, 'id' | 'opaque'>, route: string): EncodedChallenge {
    const opaque = Buffer.from(JSON.stringify({ route, salt: randomUUID() })).toString('base64url')
    const unsigned = { ...terms, opaque }
    return { id: this.#idOf(unsigned), ...unsigned }
  }

  /** The route that a challenge was made for. Throws unless it is one of ours, unchanged. */
  routeOf(challenge: EncodedChallenge): string {
    const [given, own] = [Buffer.from(challenge.id), Buffer.from(this.#idOf(challenge))]
    if (given.length === own.length && timingSafeEqual(given, own)) {
      return decodeJson<{ route: string }>(challenge.opaque).route
    }
    const detail = 'The challenge was not issued by this seller, or was changed. Echo a fresh one exactly.'
    throw new Problem(402, 'invalid_challenge', detail)
  }

  /** The empty slot is for a digest of the body, which these challenges do not have. */
  #idOf({ realm, method, intent, request, expires, opaque }: Omit<EncodedChallenge, 'id'>): string {
    const slots = `${realm}|${method}|${intent}|${request}|${expires}||${opaque}`
    return createHmac('sha256', this.#key).update(slots).digest('base64url')
  }
}
