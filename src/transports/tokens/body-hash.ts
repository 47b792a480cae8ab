import { hash } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import { Problem } from '../../values/problem.js'

/** The SHA-256 of a request's body, in hex. The body is left in the request, unread, for whoever comes next. */
export async function bodyHash(request: IncomingMessage, limit: number): Promise<string> {
  return hash('sha256', await peekBody(request, limit), 'hex')
}

/** All of a request's body, which is left in the request likewise. */
export async function peekBody(request: IncomingMessage, limit: number): Promise<Buffer> {
  // In HTTP/2 a body need not be declared, and its stream cannot be read and then put back.
  if (request.httpVersionMajor !== 1) throw new Problem(505, 'http1_required', 'Send the call over HTTP/1.1.')
  const declared = Number(request.headers['content-length'] ?? 0)
  if (declared > limit) throw bodyTooLarge(limit)
  if (declared === 0 && request.headers['transfer-encoding'] === undefined) return Buffer.alloc(0)
  if (request.readableDidRead || request.readableEncoding) {
    const detail = "The body was read before the call was checked. Put Scrip's middleware before any body parser."
    throw new Problem(500, 'body_already_read', detail)
  }
  // Asking for exactly what is there does not end the stream.
  const early: Buffer = request.readableLength > 0 ? request.read(request.readableLength) : Buffer.alloc(0)
  if (early.length > limit) throw bodyTooLarge(limit)
  if (!request.complete) return rest(request, early, limit)
  if (early.length > 0) request.unshift(early)
  return early
}

/** Takes the chunks on their way into the stream. A reader would use up its `end`, which cannot be put back. */
function rest(request: IncomingMessage, early: Buffer, limit: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const { push } = request
    const chunks = [early]
    let size = early.length
    const stop = (problem: Problem) => {
      request.push = push
      reject(problem)
    }
    const cutShort = () => stop(bodyBrokeOff())
    if (request.destroyed) return cutShort()
    request.once('close', cutShort)
    request.push = (chunk: Buffer | null) => {
      if (chunk) {
        size += chunk.length
        if (size > limit) stop(bodyTooLarge(limit))
        else chunks.push(chunk)
        return true
      }
      const whole = Buffer.concat(chunks)
      request.off('close', cutShort).push = push
      if (whole.length > 0) request.push(whole)
      resolve(whole)
      return request.push(null)
    }
  })
}

export function bodyBrokeOff(): Problem {
  return new Problem(400, 'malformed_request', 'The body broke off. Send the request again.')
}

export function bodyTooLarge(limit: number): Problem {
  return new Problem(413, 'body_too_large', `The body is larger than the limit of ${limit} bytes. Send a smaller one.`)
}
