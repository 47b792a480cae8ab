import { Charges } from '../../ledger/charges.js'
import type { JobBook, JobRow } from '../../ledger/jobs.js'
import { Refunds } from '../../ledger/refunds.js'
import { messageOf, Problem } from '../../values/problem.js'
import type { Exchange } from '../exchange.js'
import type { JobFolder } from './folder.js'
import { type JobOptions, jobOf } from './job.js'

export interface JobParts<Data> extends Pick<JobOptions<Data>, 'work' | 'notify'> {
  readonly exchange: Exchange
  readonly book: JobBook
  readonly folder: JobFolder
  readonly keep: number
  /** Sends a payment back, once however often it is asked. Absent when there is no wallet to do it from. */
  readonly repay: ((charge: string) => Promise<unknown>) | undefined
}

/** A job that takes its node down with it must not do so for ever. */
const mostRuns = 4
const mostNotices = 7
const progressEvery = 1000
const refundAgainIn = 60_000

/** Runs a job that this node has taken, and records how it ended. */
export async function runJob<Data>(parts: JobParts<Data>, row: JobRow, signal: AbortSignal): Promise<void> {
  const { exchange, book, folder } = parts
  const { id } = row
  if (!(await book.update(row, { state: 'running', runs: row.runs + 1, progress: 0 }))) return
  // Each run has its own file, since one that has lost the job may still be writing.
  const output = `output-${row.turn}-`
  let [progress, toldAt] = [0, Number.NEGATIVE_INFINITY]
  function onProgress(done: number): void {
    if (Number.isSafeInteger(done)) progress = done
    if (exchange.now() < toldAt + progressEvery) return
    toldAt = exchange.now()
    // The renewal of the lease reports a ledger that cannot be written.
    book.update(row, { progress }).catch(() => {})
  }
  let outcome: Partial<JobRow>
  try {
    if (row.runs >= mostRuns) throw new Problem(500, 'job_interrupted', `The job was interrupted ${mostRuns} times.`)
    if ((await book.get(id))?.refunded) throw new Problem(410, 'job_refunded', 'The job was refunded before it ran.')
    const paths = { input: folder.path(id, 'input'), output: folder.path(id, output) }
    await parts.work({ id, data: JSON.parse(row.data), ...paths, signal, onProgress })
    outcome = { state: 'done', output: (await folder.sync(id, output)) ? output : null }
  } catch (error) {
    if (signal.aborted) return
    // The message may quote the buyer's data.
    const { name, code } = Object(error)
    exchange.log.warn({ job: id, charge: row.charge, error: name, code }, 'a job failed')
    const reason = error instanceof Problem ? error.message : 'The service failed while working on the job.'
    outcome = { state: 'failed', error: reason, refund: row.charge ? 'due' : null }
  }
  if (signal.aborted) return
  const now = exchange.now()
  await book.leave(row, {
    ...outcome,
    progress,
    notices: parts.notify ? mostNotices : 0,
    finished_at: now,
    due_at: now,
  })
}

/** What follows a job's end: its files are deleted, its charge given back, and its end announced. Safe to repeat. */
export async function windUp<Data>(parts: JobParts<Data>, row: JobRow, signal: AbortSignal): Promise<void> {
  const { exchange, book, folder, keep } = parts
  const expiry = (row.finished_at ?? 0) + keep
  const expired = exchange.now() >= expiry
  await folder.clear(row.id, expired ? undefined : row.output)
  const next = expired ? [] : [expiry]
  let { refund, notices } = row
  if (refund === 'due' && row.charge) {
    try {
      refund = await giveBack(parts, row, row.charge)
    } catch (error) {
      const waiting = error instanceof Problem && error.code === 'charge_in_flight'
      if (!waiting)
        exchange.log.error({ charge: row.charge, error: messageOf(error) }, 'a failed job is not refunded yet')
      next.push(exchange.now() + (waiting ? exchange.ledger.sweepEvery : refundAgainIn))
    }
  }
  if (notices > 0 && !expired) {
    try {
      const refunded = (await book.get(row.id))?.refunded ?? 0
      await parts.notify?.(jobOf({ ...row, refund, refunded }, folder), signal)
      notices = 0
    } catch {
      const wait = 1000 * 4 ** (mostNotices - notices--)
      if (notices > 0) next.push(exchange.now() + wait)
      else exchange.log.warn({ job: row.id }, "a job's end could not be announced")
    }
  }
  if (signal.aborted) return
  if (next.length === 0) await book.remove('ended', row)
  else await book.leave(row, { refund, notices, due_at: Math.min(...next) })
}

async function giveBack<Data>({ exchange, book, repay }: JobParts<Data>, row: JobRow, id: string) {
  const { store } = exchange.ledger
  const [charges, refunds] = [new Charges(store), new Refunds(store)]
  const bought = { id, attempt: (await charges.attemptsOf([id])).get(id), voucher: undefined, ifOwed: false }
  const entry = await charges.entry(id)
  if (entry?.kind === 'spend') {
    await refunds.returnCredits(bought, entry, entry.debit.slice('voucher:'.length))
    return 'made'
  }
  // A retry that collected the stored answer would strike the charge from the list of what is owed.
  await refunds.withdrawAnswer(bought)
  await book.owe(row)
  if (!repay) return 'owed'
  try {
    await repay(id)
    return 'made'
  } catch (error) {
    if (error instanceof Problem && error.code === 'refund_unsupported') return 'owed'
    throw error
  }
}
