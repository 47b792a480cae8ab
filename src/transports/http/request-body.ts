import { createHash, type Hash } from 'node:crypto'
import type { IncomingMessage, ServerResponse } from 'node:http'
import { Transform } from 'node:stream'
import type { CallBody } from '../../exchange/call.js'
import { callerGone } from '../../exchange/charge.js'
import { Problem } from '../../values/problem.js'

const emptyDigest = createHash('sha256').digest('base64url')

/** A request's body, read at most once, within a limit, and not before someone needs it. */
export class RequestBody implements CallBody {
  digest: string | undefined
  readonly #request: IncomingMessage
  readonly #response: ServerResponse
  readonly #limit: number
  readonly #present: boolean
  #whole: Buffer | undefined

  constructor(request: IncomingMessage, response: ServerResponse, limit: number) {
    const declared = Number(request.headers['content-length'] ?? 0)
    if (declared > limit) throw tooLarge(limit)
    this.#request = request
    this.#response = response
    this.#limit = limit
    this.#present = declared > 0 || request.headers['transfer-encoding'] !== undefined
    if (!this.#present) this.digest = emptyDigest
  }

  async read(): Promise<Buffer> {
    const source = this.source()
    if (source === null || Buffer.isBuffer(source)) return source ?? Buffer.alloc(0)
    this.#whole = Buffer.concat(await source.toArray())
    return this.#whole
  }

  /** For forwarding. `onChunk` tells of progress. */
  source(onChunk?: () => void): Transform | Buffer | null {
    if (!this.#present) return null
    if (this.#whole) return this.#whole
    const request = this.#request
    const limit = this.#limit
    const hash: Hash = createHash('sha256')
    let size = 0
    // A reader destroys its stream when it fails, and that must not be the caller's socket.
    const counted = new Transform({
      transform(chunk: Buffer, _encoding, done) {
        size += chunk.length
        if (size > limit) return done(tooLarge(limit))
        hash.update(chunk)
        onChunk?.()
        done(null, chunk)
      },
      flush: (done) => {
        this.digest = hash.digest('base64url')
        done()
      },
    })
    const cutShort = () => request.readableEnded || counted.destroy(callerGone())
    counted.on('error', () => {}).once('close', () => request.unpipe(counted).resume())
    if (request.destroyed) cutShort()
    else request.once('close', cutShort)
    if (request.headers.expect && request.httpVersion !== '1.0') this.#response.writeContinue()
    return request.pipe(counted)
  }
}

function tooLarge(limit: number): Problem {
  return new Problem(413, 'body_too_large', `The body is larger than the limit of ${limit} bytes. Send a smaller one.`)
}
