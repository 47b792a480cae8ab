import { randomUUID } from 'node:crypto'
import type { ServerResponse } from 'node:http'
import type { Behaviour, CallOptions, Result } from './suite.js'

/* What the markets that speak plain HTTP share. */

export const paidRoute = { price: '$0.001', credits: 1 }

export const callOffers = Object.fromEntries(
  [1, 2, 3, 10, 20, 30].map((credits) => [`calls-${credits}`, { price: '$0.01', credits }]),
)

const outcomes: Record<number, Result['outcome']> = { 200: 'answered', 402: 'refused', 409: 'busy', 422: 'mismatch' }

/** A call that got no output and no receipt. */
export function unanswered(status = 0, retryAfter?: number): Result {
  return { outcome: outcomes[status] ?? 'failed', output: undefined, receipt: undefined, retryAfter }
}

export function postWork(url: string, credential: object | undefined, options: CallOptions = {}): Promise<Response> {
  const { key, input = '', signal = null } = options
  return fetch(url, {
    method: 'POST',
    body: input,
    headers: { ...credential, ...(key && { 'idempotency-key': key }) },
    signal,
  })
}

export async function resultOf(
  response: Response,
  { onFirstByte }: CallOptions = {},
  receiptHeader = 'payment-response',
): Promise<Result> {
  let text = ''
  for await (const chunk of response.body ?? []) {
    if (text === '') await onFirstByte?.()
    text += Buffer.from(chunk)
  }
  const receipt = ['scrip-receipt', receiptHeader, 'scrip-credits-remaining'].map((name) => response.headers.get(name))
  return {
    ...unanswered(response.status, Number(response.headers.get('retry-after')) || undefined),
    output: text.includes('output ') ? text : undefined,
    receipt: receipt[0] || receipt[1] ? receipt.join() : undefined,
  }
}

/** A service on `node:http`. */
export async function act(behaviour: Behaviour, response: ServerResponse): Promise<unknown> {
  const { socket } = response.req
  const output = `output ${randomUUID()}`
  await response.req.toArray()
  switch (behaviour.does) {
    case 'answer':
      await behaviour.after
      return response.end(output)
    case 'stream':
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write(output)
      await behaviour.restAfter
      return response.end(' and the rest')
    case 'fail':
    case 'refuse':
      return response.writeHead(behaviour.does === 'fail' ? 500 : 400).end('no')
    case 'drop':
      return socket.destroy()
    case 'cut short':
      return response.writeHead(200, { 'content-length': 1000 }).write(output, () => socket.destroy())
    default:
      return undefined
  }
}
