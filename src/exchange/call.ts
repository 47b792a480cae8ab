import type { SignedRequest } from '../rights/holder-statement.js'
import type { Proof } from '../rights/proof.js'
import type { Account } from '../values/address.js'
import type { Money } from '../values/money.js'
import type { Grant } from './grant.js'

/** A request, as any transport hands it to the exchange. */
export interface Call {
  readonly method: string
  /** Where the buyer sent it, with its query. */
  readonly url: string
  /** Set when a seller reports the call, whose answers must never pass for another seller's or the gateway's. */
  readonly realm?: string | undefined
  readonly proofs: readonly Proof[]
  readonly idempotencyKey: string | undefined
  /** The network address that it came from. */
  readonly client: string
  readonly body: CallBody
  readonly caller: Caller
}

export interface CallBody {
  /** Its SHA-256, once all of it has been read by anyone. */
  readonly digest: string | undefined
  /** Reads it whole. The work can still use it afterwards. */
  read(): Promise<Buffer>
}

export interface Caller {
  /** It hung up before its answer was complete. */
  readonly gone: boolean
  onGone(listener: () => void): void
}

/** The capability being performed. It throws a `Problem` when it has no answer. */
export type Work = (permit: Permit) => Promise<Answer>

/** What the work is told about a call that may go ahead. */
export interface Permit {
  /** False on a free route. */
  readonly charged: boolean
  /** The verified payer, or the voucher's holder. */
  readonly buyer?: Account | undefined
  readonly voucher?: string | undefined
  /** The same on every try of this buyer's call, and on no other buyer's. An answer with one is kept for a retry. */
  readonly attempt?: string | undefined
  /** For an offer: the voucher, which comes alive with the charge. */
  readonly grant?: Grant | undefined
}

export type HeaderValues = Record<string, string | string[]>

export interface Answer {
  /** 400 or more is a failure, and costs nothing. */
  readonly status: number
  readonly headers: HeaderValues
  readonly body: Buffer | Stream
  /** The credits that the service says the call cost. */
  readonly cost?: bigint | undefined
  /** The money that the service says the call cost. */
  readonly price?: Money | undefined
}

/** A body that has begun and is still arriving. It is read once. */
export interface Stream extends AsyncIterable<Buffer> {
  cancel(): void
}

/** Where a transport takes an answer's body. */
export interface Sink {
  /** Resolves when there is room for more, or the caller is gone. */
  write(chunk: Buffer): Promise<void>
  /** Resolves to whether the whole answer left. */
  end(last?: Buffer): Promise<boolean>
  /** Ends so that the caller can tell that the answer is incomplete. */
  abort(): void
}

/** The request as a signature covers it. */
export async function signedRequest({ method, url, body }: Call): Promise<SignedRequest> {
  return { method, url: new URL(url), body: await body.read() }
}

export function jsonAnswer(json: object, headers: HeaderValues = {}): Answer {
  const body = Buffer.from(JSON.stringify(json))
  const own = { 'content-type': 'application/json', 'content-length': `${body.length}` }
  return { status: 200, headers: { ...headers, ...own }, body }
}

export function discard({ body }: Answer): void {
  if (!Buffer.isBuffer(body)) body.cancel()
}
