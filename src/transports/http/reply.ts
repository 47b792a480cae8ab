import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'
import type { Caller, Sink } from '../../exchange/call.js'
import type { Problem } from '../../values/problem.js'

/** A caller that takes no byte for this long is cut off, or it could keep a stream open for ever. */
const usualStallTime = 300_000
/** After a refusal, the rest of an upload is discarded for this long. Closing at once could lose the refusal. */
const lingerTime = 5000

/** A document for a browser. */
export interface Page {
  readonly headers: Readonly<Record<string, string>>
  readonly body: Buffer
}

/** The response to one HTTP request, as the exchange sees it. */
export class Reply implements Caller, Sink {
  readonly #response: ServerResponse
  readonly #stallTime: number
  #listeners: (() => void)[] = []
  #state: 'open' | 'sent' | 'gone' = 'open'
  #flushed = false
  #onClose: ((sent: boolean) => void) | undefined

  constructor(response: ServerResponse, stallTime = usualStallTime) {
    this.#response = response
    this.#stallTime = stallTime
    const { socket } = response.req
    // Node reports a response as finished even when its last write failed or was cancelled.
    response.prependListener('finish', () => {
      this.#flushed = !socket.destroyed && !socket.errored
    })
    response.on('close', () => this.#closed())
  }

  get gone(): boolean {
    return this.#state === 'gone'
  }

  onGone(listener: () => void): void {
    if (this.gone) listener()
    else this.#listeners.push(listener)
  }

  head(status: number, headers: OutgoingHttpHeaders, flush = false): void {
    this.#response.writeHead(status, 'content-disposition' in headers ? lengthLast(headers) : headers)
    // `flushHeaders` would encode the bytes past ASCII once more, as UTF-8.
    if (flush) this.#response.write(Buffer.alloc(0))
  }

  async write(chunk: Buffer): Promise<void> {
    const response = this.#response
    if (this.gone || response.write(chunk)) return
    await new Promise<void>((resolve) => {
      const timer = setTimeout(() => response.destroy(), this.#stallTime)
      const done = () => {
        clearTimeout(timer)
        response.off('drain', done).off('close', done)
        resolve()
      }
      response.on('drain', done).on('close', done)
    })
  }

  end(last?: Buffer): Promise<boolean> {
    if (this.#state !== 'open') return Promise.resolve(false)
    this.#response.end(last)
    if (this.#response.writableLength > 0) this.#response.setTimeout(this.#stallTime)
    return new Promise((resolve) => {
      this.#onClose = resolve
    })
  }

  abort(): void {
    const { socket } = this.#response
    if (socket) socket.destroySoon()
    else this.#response.destroy()
  }

  /** `page` takes the place of the problem document. */
  problem(problem: Problem, headers: OutgoingHttpHeaders, page?: Page): void {
    if (this.#response.headersSent) {
      this.abort()
      return
    }
    const body = page?.body ?? Buffer.from(JSON.stringify(problem))
    const { retryAfter } = problem.extra
    this.head(problem.status, {
      ...headers,
      ...(retryAfter !== undefined && { 'retry-after': String(retryAfter) }),
      'content-type': 'application/problem+json',
      'content-length': body.length,
      'cache-control': 'no-store',
      ...page?.headers,
    })
    void this.end(body)
  }

  #closed(): void {
    const { req: request } = this.#response
    const sent = this.#flushed
    this.#state = sent ? 'sent' : 'gone'
    this.#onClose?.(sent)
    if (!sent) for (const listener of this.#listeners) listener()
    this.#listeners = []
    if (sent && !request.complete) setTimeout(() => request.complete || request.socket.destroy(), lingerTime).unref()
  }
}

/** Once Node knows the length, it garbles or refuses a `Content-Disposition` that has bytes past ASCII. */
function lengthLast({ 'content-length': length, ...others }: OutgoingHttpHeaders): OutgoingHttpHeaders {
  return length === undefined ? others : { ...others, 'content-length': length }
}
