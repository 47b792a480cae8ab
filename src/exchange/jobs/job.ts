import type { JobRow, PaidJob } from '../../ledger/jobs.js'
import type { JobFolder } from './folder.js'

/** Who sent a request, as far as it proves. Finding out costs them nothing. */
export interface Asker {
  /** The address that signed this very request, in `Scrip-Proof`. */
  readonly account?: string | undefined
  /** The same for every request with one live key, or with one plain transfer's secret nonce. It reveals neither. */
  readonly credential?: string | undefined
}

export interface Job<Data> {
  /** A UUID. It is not enough to read the job by. */
  readonly id: string
  readonly status: 'pending' | 'running' | 'done' | 'failed'
  readonly data: Data
  /** The last count that its run gave `onProgress`, up to a second ago. */
  readonly progress: number
  /** Why it failed, in words for its buyer. */
  readonly error: string | undefined
  /** For a failed job's charge: `due` is on its way back, and `owed` waits for `scrip refund`. */
  readonly refund: 'due' | 'owed' | 'made' | undefined
  /** In milliseconds since the epoch. */
  readonly finishedAt: number | undefined
  /** The path of what a job that is done wrote. */
  readonly output: string | undefined
}

export interface JobRun<Data> {
  readonly id: string
  readonly data: Data
  /** The path of the file that was submitted, if there was one. */
  readonly input: string
  /** Where to write the result. Other files whose paths start with this are deleted with it. */
  readonly output: string
  /** Aborts when this node stops or loses the job. */
  readonly signal: AbortSignal
  /** Takes how much is done, as a whole number. Call it as often as you like. */
  onProgress(done: number): void
}

export interface JobOptions<Data> {
  /** Up to 64 letters, digits, hyphens and underscores. Nodes that open the same queue share its jobs. */
  readonly queue: string
  /** It starts afresh after a crash, so it must be safe to repeat. If it throws, the job fails and is refunded. */
  work(run: JobRun<Data>): Promise<void>
  /** Announces a job's end, at least once. While it throws it is tried again, 7 times in 23 minutes. */
  notify?(job: Job<Data>, signal: AbortSignal): Promise<void>
  /** Holds each queue's files, and is shared by all nodes. By default, `jobs` beside the config's `documents`. */
  readonly folder?: string | undefined
  /** How long a job is kept after it ends, in milliseconds. By default, an hour. */
  readonly keep?: number | undefined
  /** The most jobs that this node runs at once. By default 2. */
  readonly concurrency?: number | undefined
  /** The private keys of the wallet that repays a failed job's payment, and of the one that pays the gas. */
  readonly refundFrom?: { readonly key: `0x${string}`; readonly gasKey?: `0x${string}` | undefined } | undefined
}

export interface Submission<Data> {
  /** It is stored in the ledger as JSON. */
  readonly data: Data
  /** A path in a `scratch` folder. The file is moved. */
  readonly file?: string | undefined
  /** Lets whoever is asked for with this `credential` read it, in place of the one that paid. */
  readonly credential?: string | undefined
}

/** Work that outlives its request and its node. */
export interface Jobs<Data> {
  /** A new folder on the queue's disk, for an upload. If it is not removed, it is deleted after `keep`. */
  scratch(): Promise<string>
  /** Call it once in a paid handler, before answering. The job runs when that answer is charged, or at once if free. */
  submit(
    payment: { readonly charge?: string | undefined; readonly free?: boolean },
    submission: Submission<Data>,
  ): Promise<{ id: string; secret: string }>
  /** Someone else's job looks the same as none, as does one that is unpaid or has expired. */
  find(id: string, asker: Asker & { readonly secret?: string | undefined }): Promise<Job<Data> | undefined>
  /** Stops taking jobs, and hands those that are running to the next node. */
  close(): Promise<void>
}

/** A job that was refunded has failed, whatever came of its run. */
export function jobOf<Data>(row: JobRow & Pick<PaidJob, 'refunded'>, folder: JobFolder): Job<Data> {
  const job = {
    id: row.id,
    status: row.state,
    data: JSON.parse(row.data),
    progress: row.progress,
    error: row.error ?? undefined,
    refund: row.refund ?? undefined,
    finishedAt: row.finished_at ?? undefined,
    output: row.output ? folder.path(row.id, row.output) : undefined,
  }
  if (!row.refunded) return job
  const refund = row.refund === 'due' ? 'due' : 'made'
  return { ...job, status: 'failed', error: job.error ?? 'The job was refunded.', refund, output: undefined }
}
