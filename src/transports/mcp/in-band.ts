import type { IncomingHttpHeaders } from 'node:http'
import type { HeaderValues } from '../../exchange/call.js'
import { decodeJson } from '../../rails/mpp/challenge.js'
import type { Order } from '../outlet/outlet.js'
import type { Json } from './wire.js'

/* Between the `_meta` of MCP and the HTTP headers that an outlet reads and writes. */

export const mppCredential = 'org.paymentauth/credential'
export const x402Payment = 'x402/payment'
const idempotencyKey = 'scrip/idempotency-key'

/** An exchange elsewhere takes an order of limited size, and would blame a larger one on the seller. */
export const longestCredentials = 65_536

export function credentialBytes(meta: Json): number {
  return Buffer.byteLength(JSON.stringify([meta[x402Payment], meta[mppCredential], meta[idempotencyKey]]))
}

/** The request's headers, with what came in band in place of those that it stands for. */
export function orderHeaders(http: IncomingHttpHeaders, meta: Json): Order['headers'] {
  const { [x402Payment]: x402, [mppCredential]: mpp, [idempotencyKey]: key } = meta
  const headers = { ...http }
  if (x402 !== undefined) {
    const name = (x402 as Json | null)?.x402Version === 1 ? 'x-payment' : 'payment-signature'
    // An access token may come as it was issued.
    headers[name] = typeof x402 === 'string' ? x402 : encode(x402, 'base64')
  }
  if (mpp !== undefined) headers.authorization = `Payment ${encode(mpp, 'base64url')}`
  // What is not text becomes a key that is refused, since ignoring it would make a retry cost twice.
  if (key !== undefined) headers['idempotency-key'] = typeof key === 'string' ? key : ''
  return headers
}

/** x402's `PaymentRequired`, and MPP's challenges with their requests decoded. */
export function challengesIn(headers: HeaderValues): { x402: Json | undefined; mpp: Json[] } {
  const mpp = [headers['www-authenticate'] ?? []]
    .flat()
    .filter((value) => value.startsWith('Payment '))
    .map((value) => Object.fromEntries([...value.matchAll(/(\w+)="([^"]*)"/g)].map(([, name, text]) => [name, text])))
    .map((challenge) => ({ ...challenge, request: decodeJson(challenge.request) }))
  return { x402: decoded(headers['payment-required']), mpp }
}

/** What a charged call's result says of its cost. `meta` is the request's. */
export function receiptsIn(headers: HeaderValues, meta: Json): Json {
  const id = headers['scrip-receipt']
  const { 'scrip-credits-charged': charged, 'scrip-credits-remaining': remaining } = headers
  const x402 = decoded(headers['payment-response'] ?? headers['x-payment-response'])
  const mpp = decoded(headers['payment-receipt'])
  const challengeId = (meta[mppCredential] as { challenge?: Json } | null | undefined)?.challenge?.id
  const credits = charged && { charged, remaining, keyRemaining: headers['scrip-key-credits-remaining'] }
  return {
    ...(id && { 'scrip/receipt': { id, credits, replayed: headers['idempotent-replayed'] && true } }),
    ...(x402 && { 'x402/payment-response': x402 }),
    ...(mpp && { 'org.paymentauth/receipt': { challengeId, ...mpp } }),
    ...(id &&
      credits && { 'nevermined/credits': { success: true, creditsRedeemed: charged, remainingBalance: remaining } }),
  }
}

function encode(json: unknown, encoding: BufferEncoding): string {
  return Buffer.from(JSON.stringify(json)).toString(encoding)
}

function decoded(header: string | string[] | undefined): Json | undefined {
  return typeof header === 'string' ? decodeJson(header) : undefined
}
