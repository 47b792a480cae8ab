import { hash } from 'node:crypto'
import { type SendMessageRequest, type Task, TaskState } from '@a2a-js/sdk'
import { TaskNotCancelableError } from '@a2a-js/sdk/errors'
import {
  type AgentExecutor,
  DefaultExecutionEventBus,
  type ExecutionEventBus,
  RequestContext,
  ServerCallContext,
} from '@a2a-js/sdk/server'
import { InputError, Problem } from '../../values/problem.js'
import type { Leave } from '../outlet/outlet.js'
import { readOutput } from './output.js'
import { isWaiting, isWorking, said, withChange } from './task.js'
import { userOf } from './tasks.js'
import { Turn, type TurnParts } from './turn.js'

export interface Job {
  readonly buyer: string
  readonly leave: Leave
  /** Its message names its task and context. */
  readonly request: SendMessageRequest & { message: NonNullable<SendMessageRequest['message']> }
  /** The task with the new message in its history. */
  readonly task: Task
  readonly continued: boolean
  /** The buyer knows of the task, and so cannot be answered with a message alone. */
  readonly known: boolean
  readonly references: Task[]
  readonly context: ServerCallContext
}

const { TASK_STATE_FAILED: failed, TASK_STATE_CANCELED: canceled } = TaskState

/** The turns that run in this process. */
export class Turns {
  readonly #parts: TurnParts
  readonly #executor: AgentExecutor
  readonly #running = new Map<string, { turn: Turn; bus: ExecutionEventBus }>()
  readonly #claimed = new Set<string>()
  #closed = false

  constructor(parts: TurnParts, executor: AgentExecutor) {
    this.#parts = parts
    this.#executor = executor
  }

  find(buyer: string, id: string): Turn | undefined {
    return this.#running.get(`${buyer} ${id}`)?.turn
  }

  /** Runs `change` while nothing else here can start or cancel the task. */
  async alone<Result>(buyer: string, id: string, change: () => Promise<Result>): Promise<Result> {
    const key = `${buyer} ${id}`
    if (this.#claimed.has(key) || this.#running.has(key)) throw taskInProgress()
    this.#claimed.add(key)
    return change().finally(() => this.#claimed.delete(key))
  }

  /** `watch` sees the turn before it has any event. */
  start(job: Job, watch: (turn: Turn) => void): Turn {
    if (this.#closed) throw new Problem(503, 'shutting_down', 'The agent is stopping. Retry.', { retryAfter: 1 })
    const { buyer, task } = job
    const key = `${buyer} ${task.id}`
    const bus = new DefaultExecutionEventBus()
    const turn = new Turn(this.#parts, job.leave, buyer, task, () =>
      this.#interrupt(turn, bus, failed, 'The agent did not finish in time.', 'timeout'),
    )
    this.#running.set(key, { turn, bus })
    void turn.ended.then(() => this.#running.delete(key))
    watch(turn)

    const fail = async (error: unknown) => {
      this.#parts.onError(error)
      await turn.stop(failed, 'The agent failed.')
    }
    const unfinished = async () => {
      if (!(await turn.stop(failed, 'The agent stopped without an answer.'))) return
      this.#parts.onError(new InputError('The executor returned before its final event. Await the work in execute.'))
    }
    bus.on('event', (event) => {
      try {
        turn.take(readOutput(event), event.kind === 'message' && !job.known)
      } catch (error) {
        void fail(error)
      }
    })
    bus.on('finished', unfinished)
    void (async () => this.#executor.execute(contextOf(job), bus))().then(unfinished, fail)
    return turn
  }

  async cancel(buyer: string, id: string): Promise<Task | undefined> {
    const running = this.#running.get(`${buyer} ${id}`)
    if (running) {
      await this.#interrupt(running.turn, running.bus, canceled, 'The task was cancelled.')
      const { task } = await running.turn.ended
      if (task.status?.state === canceled) return task
    }
    return this.alone(buyer, id, async () => {
      const task = await this.#parts.tasks.load(buyer, id)
      if (!task || task.status?.state === canceled) return task
      if (isWorking(task)) throw new TaskNotCancelableError('The task runs on another node, which must cancel it.')
      if (!isWaiting(task)) throw new TaskNotCancelableError('The task has ended.')
      const ended = withChange(task, { state: canceled, message: said('The task was cancelled.') })
      await this.#parts.tasks.save(ended, { buyer })
      this.#tellExecutor(id, new DefaultExecutionEventBus())
      return ended
    })
  }

  async close(grace: number): Promise<void> {
    this.#closed = true
    const running = [...this.#running.values()]
    const timer = setTimeout(() => {
      for (const { turn, bus } of running) void this.#interrupt(turn, bus, failed, 'The agent was shut down.')
    }, grace)
    await Promise.all(running.map(({ turn }) => turn.ended))
    clearTimeout(timer)
  }

  /** The turn ends first, so nothing that the executor says on being stopped gets out or is charged. */
  async #interrupt(turn: Turn, bus: ExecutionEventBus, ...why: Parameters<Turn['stop']>): Promise<void> {
    if (await turn.stop(...why)) this.#tellExecutor(turn.task.id, bus)
  }

  #tellExecutor(id: string, bus: ExecutionEventBus): void {
    void (async () => this.#executor.cancelTask(id, bus))().catch(this.#parts.onError)
  }
}

export function taskInProgress(): Problem {
  const detail = 'The task is still working on an earlier message. Wait for it to ask for input.'
  return new Problem(409, 'task_in_progress', detail, { retryAfter: 1 })
}

/**
 * Executors keep conversations by context, and any buyer can name any context. So the executor is given an id that
 * is made from the buyer's address too.
 */
function contextOf({ buyer, leave, request, task, continued, references, context }: Job): RequestContext {
  const scoped = <Value extends { contextId: string }>(value: Value): Value => ({
    ...structuredClone(value),
    contextId: hash('sha256', `${buyer} ${value.contextId}`, 'hex').slice(0, 32),
  })
  const message = scoped(request.message)
  const { requestedExtensions, requestedVersion } = context
  const state = new Map([['voucher', leave.voucher]])
  const own = new ServerCallContext({ user: userOf(buyer), requestedExtensions, requestedVersion, state })
  // Such figures are an earlier turn's, and an executor that publishes its task again would be charged by them.
  const { creditsUsed: _credits, cost: _cost, ...metadata } = task.metadata ?? {}
  // Likewise its state: published again, `input-required` would end this turn before it began.
  const earlier = continued
    ? scoped(withChange({ ...task, metadata }, { state: TaskState.TASK_STATE_SUBMITTED }))
    : undefined
  return new RequestContext({ ...request, message }, task.id, message.contextId, own, earlier, references.map(scoped))
}
