import { bodyBrokeOff, bodyTooLarge } from '../tokens/body-hash.js'
import type { Arrival } from './arrival.js'
import { alreadyRead } from './body.js'

/** As much of an arrival as a standard `Request` tells. */
export function describe(request: Request): Pick<Arrival<never>, 'method' | 'target' | 'host' | 'secure' | 'headers'> {
  const { pathname, search, host, protocol } = new URL(request.url)
  const headers = Object.fromEntries(request.headers)
  // Next puts its own address in the URL, whichever the buyer asked for.
  return {
    method: request.method,
    target: pathname + search,
    host: headers.host ?? host,
    secure: protocol === 'https:',
    headers,
  }
}

export function setHeader({ headers }: Request, name: string, value: string | undefined): void {
  if (value === undefined) headers.delete(name)
  else headers.set(name, value)
}

/** All of a request's body, which stays in the request for whoever comes next. */
export async function peekRequest(request: Request, limit: number): Promise<Buffer> {
  if (Number(request.headers.get('content-length')) > limit) throw bodyTooLarge(limit)
  if (request.method === 'GET' || request.method === 'HEAD') return Buffer.alloc(0)
  if (request.bodyUsed) throw alreadyRead()
  const reader = request.clone().body?.getReader()
  const chunks: Uint8Array[] = []
  for (let size = 0; size <= limit; ) {
    const step = await reader?.read().catch(() => Promise.reject(bodyBrokeOff()))
    if (!step || step.done) return Buffer.concat(chunks)
    chunks.push(step.value)
    size += step.value.length
  }
  throw bodyTooLarge(limit)
}
