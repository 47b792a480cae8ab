import type { JSONRPCMessage, JSONRPCRequest, JSONRPCResponse } from '@modelcontextprotocol/sdk/types.js'
import { z } from 'zod'
import { idempotencyHeader } from '../../client/call.js'
import { decodeJson, toBase64 } from '../../client/wires/header-codecs.js'
import type { Problem } from '../../values/problem.js'

/* Between the HTTP that a buyer speaks and the `_meta` of MCP. */

const x402Payment = 'x402/payment'
const mppCredential = 'org.paymentauth/credential'
const paymentRequired = -32003
const serverError = -32002
/** Stands for work that failed: the buyer neither pays nor tries again, and keeps its payment for the next call. */
const failed = 422

const json = z.looseObject({}).optional().catch(undefined)
const x402Schema = z.looseObject({ x402Version: z.number(), accepts: z.array(z.unknown()) })
const refusalSchema = z
  .looseObject({
    httpStatus: z.int().min(400).max(599).optional().catch(undefined),
    problem: json,
    challenges: z.array(z.unknown()).min(1).optional().catch(undefined),
  })
  .catch({})
const textSchema = z.tuple([z.object({ text: z.string().max(65_536) })], z.unknown())

/** A caller that pays for itself is left to. */
export function bearsPayment({ params }: JSONRPCRequest): boolean {
  return [x402Payment, mppCredential].some((name) => params?._meta?.[name] !== undefined)
}

/** Says in `initialize` that challenges are understood, or a server might send its caller to sign in instead. */
export function declaringPayments(message: JSONRPCMessage): JSONRPCMessage {
  if (!('method' in message) || message.method !== 'initialize') return message
  const capabilities = json.parse(message.params?.capabilities)
  const experimental = { x402: {}, ...json.parse(capabilities?.experimental) }
  return { ...message, params: { ...message.params, capabilities: { ...capabilities, experimental } } }
}

/** Moves a payment from the headers into the request. A voucher's key stays where it is. */
export function withPayment(request: JSONRPCRequest, http: Headers): { request: JSONRPCRequest; headers: Headers } {
  const authorization = http.get('authorization') ?? ''
  const x402 = decodeJson(http.get('payment-signature') ?? http.get('x-payment'))
  const mpp = decodeJson(/^Payment (.*)/.exec(authorization)?.[1])
  const key = http.get(idempotencyHeader)
  const headers = new Headers(authorization && !mpp ? { authorization } : {})
  if (!key) return { request, headers }
  const _meta = {
    'scrip/idempotency-key': key,
    ...request.params?._meta,
    ...(x402 !== undefined && { [x402Payment]: x402 }),
    ...(mpp !== undefined && { [mppCredential]: mpp }),
  }
  return { request: { ...request, params: { ...request.params, _meta } }, headers }
}

/** What an answer would have been in HTTP, as far as paying goes. `status` is that of the response that bore it. */
export function asHttp(answer: JSONRPCResponse, status?: number): Response {
  const result = 'result' in answer ? answer.result : undefined
  const meta = result?._meta ?? {}
  const headers = new Headers()
  const carry = (name: string, value: object | undefined) => value && headers.set(name, toBase64(value))
  carry('payment-response', json.parse(meta['x402/payment-response']))
  carry('payment-receipt', json.parse(meta['org.paymentauth/receipt']))
  if (result && result.isError !== true) return new Response(null, { headers })

  const data = 'error' in answer ? answer.error.data : (meta['org.paymentauth/payment-required'] ?? scripError(meta))
  const { httpStatus, problem, challenges } = refusalSchema.parse(data)
  const x402 = [data, json.parse(data)?.x402, result?.structuredContent, jsonIn(result?.content)]
    .map((each) => x402Schema.safeParse(each).data)
    .find(Boolean)
  carry('payment-required', x402)
  headers.set('content-type', 'application/problem+json')
  if (typeof problem?.retryAfter === 'number') headers.set('retry-after', String(problem.retryAfter))
  const body = JSON.stringify({ ...(x402?.x402Version === 1 && x402), ...problem, challenges })
  return new Response(body, { status: httpStatus ?? (x402 || challenges ? 402 : (status ?? failed)), headers })
}

/** The buyer's own refusal. A tool's is a result, because hosts show those to their model. */
export function failure({ id, method }: JSONRPCRequest, problem: Problem): JSONRPCResponse {
  const { status: httpStatus, message } = problem
  const code = httpStatus === 402 ? paymentRequired : serverError
  const error = { code, message, data: { httpStatus, problem: problem.toJSON() } }
  if (method !== 'tools/call') return { jsonrpc: '2.0', id, error }
  const content = [{ type: 'text', text: message }]
  return { jsonrpc: '2.0', id, result: { isError: true, content, _meta: { 'scrip/error': error } } }
}

function scripError(meta: Record<string, unknown>): unknown {
  return json.parse(meta['scrip/error'])?.data
}

function jsonIn(content: unknown): unknown {
  try {
    return JSON.parse(textSchema.parse(content)[0].text)
  } catch {
    return undefined
  }
}
