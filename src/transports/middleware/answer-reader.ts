import { setImmediate as nextTurn } from 'node:timers/promises'

type Step = Awaited<ReturnType<ReadableStreamDefaultReader<Uint8Array>['read']>>

/** Reads a handler's `Response`, and keeps what is short enough to be stored. */
export class AnswerReader {
  readonly #response: Response
  readonly #reader: ReadableStreamDefaultReader<Uint8Array> | undefined
  readonly #wholeUpTo: number
  /** Read, and not yet taken. */
  #waiting: Buffer[] = []
  #kept: Buffer[] | undefined
  #reading: Promise<void> | undefined
  #size = 0
  #done: boolean

  constructor(response: Response, wholeUpTo: number, keep: boolean) {
    this.#response = response
    this.#reader = response.body?.getReader()
    this.#wholeUpTo = wholeUpTo
    this.#kept = keep ? [] : undefined
    this.#done = !this.#reader
  }

  /** All of the body, once it has ended, if it was to be kept and is short enough. */
  get kept(): Buffer | undefined {
    return this.#done && this.#kept ? Buffer.concat(this.#kept) : undefined
  }

  /** Waits for as much as there is to charge for. Yields the whole body, or nothing for a stream that has begun. */
  async begin(): Promise<Buffer | undefined> {
    const declared = Number(this.#response.headers.get('content-length') ?? Number.NaN)
    const short = () => declared <= this.#wholeUpTo && this.#size <= this.#wholeUpTo
    while (!this.#done && (this.#size === 0 || short())) await this.#read()
    // A body that is text or bytes has no declared length, and ends within this turn.
    const turn = nextTurn(true)
    for (let over = false; !this.#done && !over && this.#size <= this.#wholeUpTo; ) {
      over = (await Promise.race([this.#read(), turn])) === true
    }
    if (!this.#done) return undefined
    // `fetch` unpacks a body and leaves its headers, so an encoded answer's length proves nothing.
    const cutShort = this.#reader && this.#size < declared && !this.#response.headers.has('content-encoding')
    if (cutShort) throw new RangeError('The answer is shorter than its Content-Length.')
    return Buffer.concat(this.#waiting)
  }

  /** The next bytes, or nothing at the end. */
  async take(): Promise<Buffer | undefined> {
    while (this.#waiting.length === 0 && !this.#done) await this.#read()
    return this.#waiting.shift()
  }

  /** Reads on with nobody taking, for as long as the body may yet be kept. */
  async drain(): Promise<Buffer | undefined> {
    while (this.#kept && !this.#done) await this.#read()
    return this.kept
  }

  cancel(): void {
    if (this.#done) return
    this.#kept = undefined
    this.#reader?.cancel().catch(() => {})
  }

  /** A read that failed stays, so that whoever asks next hears of it. */
  #read(): Promise<void> {
    this.#reading ??= this.#reader?.read().then((step) => this.#note(step))
    return this.#reading ?? Promise.resolve()
  }

  #note({ done, value }: Step): void {
    this.#done = done
    if (value?.length) {
      // The handler may fill its buffer again.
      const copy = Buffer.from(value)
      this.#size += copy.length
      if (this.#size > this.#wholeUpTo) this.#kept = undefined
      this.#kept?.push(copy)
      this.#waiting.push(copy)
    }
    this.#reading = undefined
  }
}
