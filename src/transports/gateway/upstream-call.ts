import type { IncomingHttpHeaders } from 'node:http'
import type { Dispatcher } from 'undici'
import type { Stream } from '../../exchange/call.js'

export interface UpstreamAnswer {
  readonly status: number
  readonly headers: IncomingHttpHeaders
  readonly body: Buffer | Stream
}

/** Reading stops while this much waits for the caller. */
const highWater = 256 * 1024

/**
 * One request to an upstream. `answer` resolves when there is something to charge for: the whole body if its
 * length is declared and at most `wholeUpTo`, else its first byte. With `wholeUpTo` undefined, the head is enough.
 */
export class UpstreamCall implements Dispatcher.DispatchHandler, Stream {
  readonly answer: Promise<UpstreamAnswer>
  readonly #wholeUpTo: number | undefined
  #resolve: (answer: UpstreamAnswer) => void = () => {}
  #reject: (error: Error) => void = () => {}
  #controller: Dispatcher.DispatchController | undefined
  #head: Omit<UpstreamAnswer, 'body'> | undefined
  #waitsForEnd = false
  #offered = false
  #chunks: Buffer[] = []
  #size = 0
  #ended = false
  #failure: Error | undefined
  #wake: (() => void) | undefined

  constructor(wholeUpTo: number | undefined) {
    this.#wholeUpTo = wholeUpTo
    this.answer = new Promise((resolve, reject) => {
      this.#resolve = resolve
      this.#reject = reject
    })
  }

  cancel(reason = new Error('The answer is no longer wanted.')): void {
    if (this.#ended || this.#failure) return
    this.onResponseError(undefined, reason)
    this.#controller?.abort(reason)
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller
    if (this.#failure) controller.abort(this.#failure)
  }

  onResponseStart(_controller: unknown, status: number, headers: IncomingHttpHeaders): void {
    if (status < 200) return
    this.#head = { status, headers }
    // These have no body. Undici reports a failure if one names a length, as a 304 may.
    if (status === 204 || status === 304) this.onResponseEnd()
    else if (this.#wholeUpTo === undefined || status >= 400) this.#offer()
    else this.#waitsForEnd = Number(headers['content-length']) <= this.#wholeUpTo
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (chunk.length === 0) return
    this.#chunks.push(chunk)
    this.#size += chunk.length
    if (this.#waitsForEnd) return
    if (this.#size > highWater) controller.pause()
    this.#offer()
  }

  onResponseEnd(): void {
    this.#ended = true
    this.#offer()
  }

  onResponseError(_controller: unknown, error: Error): void {
    if (this.#ended) return
    this.#failure ??= error
    this.#reject(this.#failure)
    this.#wake?.()
  }

  /** What arrived before a failure is yielded first. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer> {
    for (;;) {
      if (this.#chunks.length > 0) {
        const chunk = this.#take()
        if (!this.#ended && !this.#failure) this.#controller?.resume()
        yield chunk
      } else if (this.#failure) {
        throw this.#failure
      } else if (this.#ended) {
        return
      } else {
        await new Promise<void>((resolve) => {
          this.#wake = resolve
        })
      }
    }
  }

  /** Waits for the rest of this read from the socket, in which a short answer usually ends. */
  #offer(): void {
    this.#wake?.()
    if (this.#offered) return
    this.#offered = true
    queueMicrotask(() => {
      if (!this.#head) return
      const { status, headers } = this.#head
      this.#resolve({ status, headers, body: this.#ended ? this.#take() : this })
    })
  }

  #take(): Buffer {
    const chunks = this.#chunks
    this.#chunks = []
    this.#size = 0
    return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks)
  }
}
