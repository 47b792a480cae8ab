import type { OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http'
import type { HeaderValues } from '../../exchange/call.js'

export interface Head {
  readonly status: number
  readonly headers: HeaderValues
}

/** As much of an answer as there is to charge for. A stream has no `body`. */
export interface Begun extends Head {
  readonly body: Buffer | undefined
}

type Callback = () => void

/**
 * Stands between a handler and its response, so that no byte leaves before `open`, and the end not before `close`.
 * Until it is opened, `replace` can put another answer in its place.
 */
export class HeldResponse {
  /** The whole answer if it comes at once or declares a length of at most `wholeUpTo`, else its first byte. */
  readonly begun: Promise<Begun>
  /** The handler has ended its answer. Yields all of the body, if that was to be kept and is short enough. */
  readonly ended: Promise<Buffer | undefined>
  readonly #response: ServerResponse
  readonly #real: Pick<ServerResponse, 'writeHead' | 'write' | 'end' | 'setHeader' | 'removeHeader'>
  readonly #before: HeaderValues
  readonly #wholeUpTo: number
  #state: 'held' | 'open' | 'replaced' = 'held'
  #head: Head | undefined
  #waiting: Buffer[] = []
  #callbacks: Callback[] = []
  #kept: Buffer[] | undefined
  #size = 0
  #offered = false
  #done = false
  #onBegun: (begun: Begun) => void = () => {}
  #onEnded: (body: Buffer | undefined) => void = () => {}

  constructor(response: ServerResponse, wholeUpTo: number, keep: boolean) {
    this.#response = response
    this.#wholeUpTo = wholeUpTo
    this.#kept = keep ? [] : undefined
    this.#before = headersOf(response)
    this.begun = new Promise((resolve) => {
      this.#onBegun = resolve
    })
    this.ended = new Promise((resolve) => {
      this.#onEnded = resolve
    })
    const { writeHead, write, end, setHeader, removeHeader, appendHeader } = response
    this.#real = {
      writeHead: writeHead.bind(response),
      write: write.bind(response),
      end: end.bind(response),
      setHeader: setHeader.bind(response),
      removeHeader: removeHeader.bind(response),
    }
    // A handler that is still running when its answer is replaced must not be thrown at.
    const unlessReplaced =
      (method: (...args: never[]) => unknown) =>
      (...args: never[]) =>
        this.#state === 'replaced' ? response : method.apply(response, args)
    Object.assign(response, {
      setHeader: unlessReplaced(setHeader),
      removeHeader: unlessReplaced(removeHeader),
      appendHeader: unlessReplaced(appendHeader),
      flushHeaders: () => this.#implyHead(),
      writeHead: (status: number, ...rest: unknown[]) => this.#writeHead(status, rest),
      write: (...args: unknown[]) => this.#write(args),
      end: (...args: unknown[]) => this.#end(args),
    })
    Object.defineProperties(response, {
      headersSent: { configurable: true, get: () => this.#head !== undefined },
      writableEnded: { configurable: true, get: () => this.#done },
    })
  }

  /**
   * Lets the answer flow, under this head. A stream gets no length even if it has ended by now: its caller would
   * have all of it before `close`, and could retry before it is stored.
   */
  open(head: Begun): void {
    const waiting = Buffer.concat(this.#waiting.splice(0))
    this.#state = 'open'
    this.#sendHead(head, head.body?.length)
    const room = waiting.length === 0 || this.#real.write(waiting)
    for (const callback of this.#callbacks.splice(0)) process.nextTick(callback)
    if (!this.#done && (room || this.#response.destroyed)) this.#response.emit('drain')
  }

  close(): void {
    this.#real.end()
  }

  /** Breaks off an answer that the handler has not ended. */
  abort(): void {
    if (!this.#done) this.#response.destroy()
  }

  /** Sends this instead, with the headers that were set before the handler ran. The handler's output is dropped. */
  replace({ status, headers }: Head, body: Buffer): void {
    this.#waiting = []
    this.#kept = undefined
    this.#head ??= { status, headers }
    this.#response.statusMessage = ''
    this.#sendHead({ status, headers: { ...this.#before, ...headers } }, body.length)
    this.#state = 'replaced'
    this.#real.end(body)
    for (const callback of this.#callbacks.splice(0)) process.nextTick(callback)
  }

  #sendHead({ status, headers }: Head, length: number | undefined): void {
    const response = this.#response
    for (const name of response.getHeaderNames()) if (!(name in headers)) this.#real.removeHeader(name)
    for (const [name, value] of Object.entries(headers)) {
      // Setting a header again would change the case of its name.
      if (String(response.getHeader(name)) !== String(value)) this.#real.setHeader(name, value)
    }
    const bodiless = status === 204 || status === 304 || response.req.method === 'HEAD'
    if (length !== undefined && !bodiless && !headers['transfer-encoding'])
      this.#real.setHeader('content-length', length)
    this.#real.writeHead(status)
  }

  #writeHead(status: number, rest: unknown[]): ServerResponse {
    const response = this.#response
    if (this.#head) return response
    if (!Number.isInteger(status) || status < 200 || status > 999)
      throw new RangeError(`Invalid status code: ${status}`)
    if (typeof rest[0] === 'string') response.statusMessage = rest[0]
    const given = rest.find((each) => typeof each === 'object') as
      | OutgoingHttpHeaders
      | OutgoingHttpHeader[]
      | undefined
    const pairs = Array.isArray(given) ? pairsOf(given) : Object.entries(given ?? {})
    for (const [name] of pairs) if (response.hasHeader(name)) response.removeHeader(name)
    for (const [name, value] of pairs) response.appendHeader(name, value as string)
    response.statusCode = status
    this.#head = { status, headers: headersOf(response) }
    return response
  }

  /** Through the response, where later middleware may be waiting to add its headers. */
  #implyHead(): void {
    if (!this.#head) this.#response.writeHead(this.#response.statusCode)
  }

  #write(args: unknown[]): boolean {
    const { chunk, callback } = partsOf(args)
    if (this.#state === 'replaced' || this.#done) {
      if (callback) process.nextTick(callback)
      return false
    }
    this.#implyHead()
    this.#size += chunk.length
    if (this.#size > this.#wholeUpTo) this.#kept = undefined
    // The handler may fill its buffer again once it is called back.
    const copy = this.#kept || this.#state === 'held' ? Buffer.from(chunk) : chunk
    this.#kept?.push(copy)
    if (this.#state === 'open') {
      if (!this.#response.destroyed) return this.#real.write(copy, callback)
      if (callback) process.nextTick(callback)
      return this.#kept !== undefined
    }
    this.#waiting.push(copy)
    const short = Number(this.#head?.headers['content-length']) <= this.#wholeUpTo && this.#size <= this.#wholeUpTo
    if (this.#size > 0 && !short) this.#offer()
    if (callback && this.#offered) this.#callbacks.push(callback)
    else if (callback) process.nextTick(callback)
    return !this.#offered
  }

  #end(args: unknown[]): ServerResponse {
    const { chunk, callback } = partsOf(args)
    if (callback && this.#state === 'replaced') process.nextTick(callback)
    else if (callback) this.#response.once('finish', callback)
    this.#write([chunk])
    this.#done = true
    this.#offer()
    this.#onEnded(this.#kept && Buffer.concat(this.#kept))
    return this.#response
  }

  /** Waits for the rest of this turn, in which a short answer usually ends. */
  #offer(): void {
    if (this.#offered) return
    this.#offered = true
    queueMicrotask(() => {
      if (this.#head) this.#onBegun({ ...this.#head, body: this.#done ? Buffer.concat(this.#waiting) : undefined })
    })
  }
}

function headersOf(response: ServerResponse): HeaderValues {
  const entries = Object.entries(response.getHeaders())
  return Object.fromEntries(
    entries.map(([name, value]) => [name, Array.isArray(value) ? value.map(String) : String(value)]),
  )
}

/** `writeHead` takes a list of pairs, or names and values in turn. */
function pairsOf(list: readonly unknown[]): [string, unknown][] {
  if (Array.isArray(list[0])) return list as [string, unknown][]
  return list.flatMap((name, at): [string, unknown][] => (at % 2 === 0 ? [[String(name), list[at + 1]]] : []))
}

function partsOf(args: unknown[]): { chunk: Buffer; callback: Callback | undefined } {
  const callback = args.find((each) => typeof each === 'function') as Callback | undefined
  const [data, encoding] = args.filter((each) => typeof each !== 'function')
  if (data instanceof Uint8Array) return { chunk: Buffer.from(data.buffer, data.byteOffset, data.length), callback }
  return { chunk: Buffer.from((data ?? '') as string, (encoding ?? undefined) as BufferEncoding | undefined), callback }
}
