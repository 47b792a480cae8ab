import type { HeaderValues } from '../../exchange/call.js'
import type { Asker, JobOptions, Jobs } from '../../exchange/jobs/job.js'
import type { Problem } from '../../values/problem.js'

/**
 * Where a seller's own code charges for its work: at an exchange in the same process, or at one over HTTP.
 * The steps are the halves of the one charging path, so every promise holds through it.
 */
export interface Outlet {
  /** Checks the buyer's credentials and holds the cost. It throws only for a fault of the seller's own. */
  begin(item: Item, order: Order): Promise<{ readonly answer: Reply } | Leave>
  /**
   * Says who sent an order that has no body, and charges nothing. `challenge` is what they can sign to prove an address.
   * Only an exchange in this process has it.
   */
  identify?(order: Order): Promise<Asker & { readonly challenge: object }>
  /** Opens a queue of durable jobs, and starts working on it. Only an exchange in this process has it. */
  jobs?<Data>(options: JobOptions<Data>): Jobs<Data>
}

/** What is sold. It takes a payment if it has a price, and vouchers if it has credits. */
export interface Item {
  /** The service or agent that it belongs to. */
  readonly service: string
  /** With `path`, how the books name it: `GET /forecast/:city`, or `TOOL weather.today`. */
  readonly method: string
  readonly path: string
  readonly description?: string | undefined
  /** As in `scrip.yaml`. With a range, the work reports its `cost`. */
  readonly price?: string | readonly string[] | { readonly min?: string | undefined; readonly max: string } | undefined
  /** With a range, the most is held and the work reports `creditsUsed`. `plan` is what the plan says a call costs. */
  readonly credits?: Count | { readonly min: Count; readonly max: Count } | 'plan' | undefined
  /** Takes only this offer's vouchers. */
  readonly plan?: string | undefined
  /** How long the work may take, in milliseconds. By default, the service's `timeout`. */
  readonly timeout?: number | undefined
}

type Count = bigint | number

/** A buyer's request, as HTTP has it. Another protocol puts its credentials in the headers that they stand for. */
export interface Order {
  readonly method: string
  /** Whole, with its query. */
  readonly url: string
  /** In lower case. Only credentials and `idempotency-key` are read. */
  readonly headers: Readonly<Record<string, string | string[] | undefined>>
  /** In hexadecimal. A retry must have the same. */
  readonly bodySha256: string
  /** The buyer's network address, for the limit on unpaid requests. */
  readonly client: string
  /** Makes a challenge good only for this method, URL and body. */
  readonly bind?: boolean | undefined
}

export interface Whole {
  readonly status: number
  readonly headers: HeaderValues
  readonly body: Buffer
}

/** What to send in place of the work: an earlier try's answer, or a refusal with its challenges. */
export interface Reply extends Whole {
  readonly problem?: Problem | undefined
}

/** The cost is held, and the work may begin. */
export interface Leave {
  /** How long the work has to begin its answer, in milliseconds. */
  readonly timeout: number
  /** An answer that declares at most this length is read whole before it is charged, and none longer is kept. */
  readonly wholeUpTo: number
  readonly payer?: string | undefined
  readonly voucher?: string | undefined
  /** The id that the charge will have, if it is made. Only an exchange in this process says it. */
  readonly charge?: string | undefined
  /** Present when the buyer sent an idempotency key, and so the answer is to be kept. */
  readonly attempt?: string | undefined
  /** An earlier try was charged, so this one's payment is spent, and may be public. */
  readonly rerun?: boolean | undefined
  /**
   * Charges for a good answer, or releases the hold. Call it once. When it throws, always for a `failure`, send its
   * `Problem` and nothing of the answer.
   */
  report(report: Report): Promise<Verdict>
}

export type Report =
  | { readonly failure: 'timeout' | 'broken' | 'gone' }
  | {
      /** 400 or more costs nothing. */
      readonly status: number
      readonly creditsUsed?: bigint | undefined
      /** Such as `$0.004`. */
      readonly cost?: string | undefined
      /** The caller has hung up, and is not charged. */
      readonly gone?: boolean | undefined
      readonly headers?: HeaderValues | undefined
      /** All of the answer, unless it is a stream. */
      readonly body?: Buffer | undefined
    }

export interface Verdict {
  /** The receipts, to send with the answer. */
  readonly headers: HeaderValues
  /**
   * Says how the answer left, or its charge is listed as owed. `left` is a caller who hung up on a stream that had
   * begun, and `streamed` all of a stream, to keep for a retry. It never throws.
   */
  end(outcome: 'delivered' | 'left' | 'lost', streamed?: Whole): Promise<void>
}
