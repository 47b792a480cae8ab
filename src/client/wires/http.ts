import type { Credential } from '../delivery.js'
import { decodeJson, paymentChallenges, toBase64, toBase64Url } from './header-codecs.js'
import { mpp } from './mpp.js'
import type { Quote, Settlement, Wire } from './wire.js'
import { x402 } from './x402.js'
import { x402v1 } from './x402-v1.js'

/** How a wire's JSON travels over HTTP. */
interface Carrier {
  readonly wire: Wire
  readonly paymentHeader: string
  readonly receiptHeader: string
  /** The challenges in a refusal, whose JSON body is `body`. */
  read(headers: Headers, body: unknown): Carried[]
}

interface Carried {
  readonly challenge: unknown
  /** The request header that an answer to it goes in. */
  readonly header: string
  encode(payment: object): string
}

/** A quote, and the way back to its seller. */
export interface HttpQuote extends Quote, Omit<Carried, 'challenge'> {
  readonly wire: string
}

const v2: Carrier = {
  wire: x402,
  paymentHeader: 'payment-signature',
  receiptHeader: 'payment-response',
  read: (headers) => [{ challenge: x402In(headers).challenge, header: v2.paymentHeader, encode: toBase64 }],
}

const v1: Carrier = {
  wire: x402v1,
  paymentHeader: 'x-payment',
  receiptHeader: 'x-payment-response',
  read: (_, body) => [{ challenge: body, header: v1.paymentHeader, encode: toBase64 }],
}

const paymentAuth: Carrier = {
  wire: mpp,
  paymentHeader: 'payment-authorization',
  receiptHeader: 'payment-receipt',
  read(headers, body) {
    const offered = paymentChallenges(headers.get('www-authenticate') ?? '').flatMap((challenge): Carried[] => {
      const header = challenge.header?.toLowerCase() ?? 'authorization'
      // A seller may not choose any header it likes.
      if (header !== 'authorization' && header !== paymentAuth.paymentHeader) return []
      const challenges = [{ ...challenge, request: decodeJson(challenge.request) }]
      // The seller's MAC covers `request` as it was sent, so that is what goes back.
      const encode = (payment: object) => `Payment ${toBase64Url({ ...payment, challenge })}`
      return [{ challenge: { challenges }, header, encode }]
    })
    return [...offered, { challenge: body, header: 'authorization', encode: (json) => `Payment ${toBase64Url(json)}` }]
  },
}

/** In order of preference. An x402 payment leaves `Authorization` to the caller, and can pay again if its call fails. */
const carriers = [v2, v1, paymentAuth]

export const paymentHeaders = carriers.map((carrier) => carrier.paymentHeader)
export const settlementHeaders = carriers.map((carrier) => carrier.receiptHeader)

export function bearsPayment(request: Headers): boolean {
  return paymentHeaders.some((name) => request.has(name)) || /^payment\s/i.test(request.get('authorization') ?? '')
}

export function bearsVoucherKey(request: Headers): boolean {
  return request.get('authorization')?.includes('scrip_') ?? false
}

/** The quotes of every wire, the best first, or `undefined` when the answer speaks none. */
export function quotesIn(headers: Headers, body: unknown): HttpQuote[] | undefined {
  const spoken = carriers.flatMap(({ wire, read }) =>
    read(headers, body).map(({ challenge, ...way }) =>
      wire.quotes(challenge)?.map((quote) => ({ ...quote, ...way, wire: wire.name })),
    ),
  )
  return spoken.some(Boolean) ? spoken.flatMap((quotes) => quotes ?? []) : undefined
}

/** The reason that the wire of `credential` gives, or failing that any other. */
export function reasonIn(headers: Headers, body: unknown, credential?: Credential): string | undefined {
  const used = credential?.[1].startsWith('Payment ')
    ? [paymentAuth]
    : carriers.filter(({ paymentHeader }) => paymentHeader === credential?.[0])
  for (const { wire, read, receiptHeader } of new Set([...used, ...carriers])) {
    const receipt = decodeJson(headers.get(receiptHeader))
    const reason = read(headers, body)
      .map(({ challenge }) => wire.reason(challenge, receipt))
      .find(Boolean)
    if (reason) return reason
  }
  return undefined
}

export function settlementIn(headers: Headers): Settlement | undefined {
  return carriers
    .map(({ wire, receiptHeader }) => wire.settlement(decodeJson(headers.get(receiptHeader))))
    .find(Boolean)
}

/** The JSON of x402 version 2, for a scheme that reads it itself. */
export function x402In(headers: Headers): { challenge: unknown; receipt: unknown } {
  return { challenge: decodeJson(headers.get('payment-required')), receipt: decodeJson(headers.get(v2.receiptHeader)) }
}

export function x402Credential(payment: object): Credential {
  return [v2.paymentHeader, toBase64(payment)]
}
