import { randomUUID } from 'node:crypto'
import { type StreamResponse, type Task, TaskState } from '@a2a-js/sdk'
import { Problem } from '../../values/problem.js'
import type { Leave, Report, Verdict } from '../outlet/outlet.js'
import { type Answer, receipted, toKeep } from './answer.js'
import { costIn, paymentFailed } from './in-band.js'
import type { AgentOptions } from './options.js'
import { type Output, type Piece, readCost } from './output.js'
import {
  type Change,
  endsTurn,
  hasArtifact,
  isEarned,
  type Metadata,
  said,
  statusOf,
  withArtifact,
  withChange,
} from './task.js'
import type { Tasks } from './tasks.js'

export interface TurnParts extends Pick<AgentOptions, 'chargeAt' | 'freeProgress'> {
  readonly tasks: Tasks
  onError(error: unknown): void
}

/** Longer than a charge can take after the work. */
const settling = 180_000

/**
 * One paid run of the executor, from its hold to its charge. All that a buyer can read, by any way, is `task`, and
 * output reaches that only once it is charged. Steps run one at a time, so a cancel comes before a charge or after it.
 */
export class Turn {
  /** As the buyer may see it. */
  task: Task
  readonly buyer: string
  readonly ended: Promise<Answer>
  readonly listeners = new Set<(event: StreamResponse) => void>()
  readonly #id = randomUUID()
  readonly #parts: TurnParts
  readonly #leave: Leave
  readonly #timer: NodeJS.Timeout
  #withheld: { pieces: Piece[]; metadata: Metadata } = { pieces: [], metadata: {} }
  #steps = Promise.resolve()
  #verdict: Verdict | undefined
  #over = false
  #bare = true
  #onEnded: (answer: Answer) => void = () => {}

  constructor(parts: TurnParts, leave: Leave, buyer: string, task: Task, onTimeout: () => void) {
    this.#parts = parts
    this.#leave = leave
    this.buyer = buyer
    this.task = withChange(task, { state: TaskState.TASK_STATE_SUBMITTED })
    this.ended = new Promise((resolve) => {
      this.#onEnded = resolve
    })
    this.#timer = setTimeout(onTimeout, leave.timeout)
    this.#step(() => this.#save())
  }

  /** `bare` is an output that is only a message. */
  take({ pieces: published, change }: Output, bare: boolean): void {
    this.#step(async () => {
      this.#bare &&= bare
      // An executor that publishes its task again repeats what earlier turns made.
      const pieces = published.filter(({ artifact, append }) => append || !hasArtifact(this.task, artifact))
      this.#withheld.pieces.push(...pieces)
      if (change && endsTurn(change.state)) return isEarned(change.state) ? this.#earn(change) : this.#forgo(change)
      const [first] = pieces
      if (first && !this.#verdict && this.#parts.chargeAt === 'first-artifact') {
        if (!(await this.#charge({ status: 200, ...readCost(first.metadata) }))) return
      }
      await this.#progress(change)
    })
  }

  /** Ends the turn early, unless it has ended. Yields whether it did. */
  async stop(state: TaskState, reason: string, failure: 'timeout' | 'broken' = 'broken'): Promise<boolean> {
    let stopped = false
    await this.#step(() => {
      stopped = true
      return this.#forgo({ state, message: said(this.#verdict ? reason : `${reason} Nothing was charged.`) }, failure)
    })
    return stopped
  }

  #step(step: () => Promise<void>): Promise<void> {
    this.#steps = this.#steps
      .then(() => (this.#over ? undefined : step()))
      .catch((error) => {
        this.#parts.onError(error)
        return this.#forgo({ state: TaskState.TASK_STATE_FAILED, message: said('The agent failed.') })
      })
    return this.#steps
  }

  async #progress(change: Change | undefined): Promise<void> {
    if (this.#verdict) {
      this.#timer.refresh()
      const { task, events, metadata } = this.#released()
      this.task = { ...task, metadata: { ...task.metadata, ...metadata, ...costIn(this.#verdict.headers) } }
      this.#withheld = { pieces: [], metadata: {} }
      this.#tell(events)
    }
    const open = change && (this.#verdict ? change : this.#censored(change))
    if (open) {
      this.task = withChange(this.task, open)
      this.#tell([statusOf(this.task, open.metadata)])
    }
    if (open || this.#verdict) await this.#save()
  }

  /** What may be told of a change before the charge, if that is any news. */
  #censored({ state, message, metadata }: Change): Change | undefined {
    Object.assign(this.#withheld.metadata, metadata)
    if (message && this.#parts.freeProgress) return { state, message }
    return state === this.task.status?.state ? undefined : { state }
  }

  /** The task as it is once what was withheld is let out. */
  #released(): { task: Task; events: StreamResponse[]; metadata: Metadata } {
    const { pieces, metadata } = this.#withheld
    const { id: taskId, contextId } = this.task
    return {
      task: pieces.reduce((task, { artifact, append }) => withArtifact(task, artifact, append), this.task),
      events: pieces.map((piece) => ({ payload: { $case: 'artifactUpdate', value: { ...piece, taskId, contextId } } })),
      metadata,
    }
  }

  async #earn(change: Change): Promise<void> {
    const { task: whole, events, metadata } = this.#released()
    const task = withChange(whole, { ...change, metadata: { ...metadata, ...change.metadata } })
    const kept = this.#toKeep(task)
    const verdict = this.#verdict ?? (await this.#charge({ ...kept, ...readCost(change.metadata) }))
    if (!verdict) return
    const { headers } = verdict
    const paid = receipted(task, headers)
    const saved = await this.#close(paid)
    await verdict.end(saved ? 'delivered' : 'lost', kept)
    const last = statusOf(paid, { ...change.metadata, ...costIn(headers) })
    this.#end({ task: paid, headers, bare: this.#bare }, [...events, last])
  }

  /** Ends with nothing more to charge, and drops what was withheld. */
  async #forgo({ state, message }: Change, failure: 'timeout' | 'broken' = 'broken', problem?: Problem): Promise<void> {
    const task = withChange(this.task, { state, message })
    // A report of failure always throws, having released the hold.
    if (!this.#verdict && !problem) await this.#leave.report({ failure }).catch(() => {})
    await this.#close(task)
    // A paid stream that breaks off is owed, and a retry runs it again free. One that its buyer stops is not.
    if (state === TaskState.TASK_STATE_CANCELED) await this.#verdict?.end('delivered', this.#toKeep(task))
    else await this.#verdict?.end('lost')
    this.#end({ task, problem, headers: this.#verdict?.headers }, [statusOf(task, undefined)])
  }

  async #charge(report: Report): Promise<Verdict | undefined> {
    try {
      this.#verdict = await this.#leave.report(report)
    } catch (error) {
      if (!(error instanceof Problem)) throw error
      const message = error.status < 500 ? paymentFailed(error) : said(error.message)
      await this.#forgo({ state: TaskState.TASK_STATE_FAILED, message }, 'broken', error)
    }
    return this.#verdict
  }

  #toKeep(task: Task) {
    return toKeep({ buyer: this.buyer, turn: this.#id, byWallet: !this.#leave.voucher, bare: this.#bare, task })
  }

  #save(task = this.task): Promise<void> {
    const until = Date.now() + this.#leave.timeout + settling
    return this.#parts.tasks.save(task, { buyer: this.buyer, turn: this.#id, until })
  }

  async #close(task: Task): Promise<boolean> {
    this.#over = true
    clearTimeout(this.#timer)
    try {
      await this.#save(task)
      return true
    } catch (error) {
      this.#parts.onError(error)
      return false
    }
  }

  #end(answer: Answer, events: StreamResponse[]): void {
    this.task = answer.task
    this.#onEnded(answer)
    this.#tell(events)
  }

  #tell(events: StreamResponse[]): void {
    for (const event of events) for (const listener of this.listeners) listener(event)
  }
}
