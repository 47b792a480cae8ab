import { type ListTasksRequest, type ListTasksResponse, type Task, TaskState } from '@a2a-js/sdk'
import { ServerCallContext, type TaskStore } from '@a2a-js/sdk/server'
import { isWorking, said, withChange } from './task.js'

/** Saved in a task's metadata, and never shown. */
interface Stamp {
  readonly buyer: string
  /** The turn that wrote it. */
  readonly turn?: string | undefined
  /** When a working task must have ended, unless its process died. */
  readonly until?: number | undefined
}

const stampKey = 'scrip.stamp'
const stampOf = (task: Task | undefined): Stamp | undefined => task?.metadata?.[stampKey]

export function userOf(buyer: string) {
  return { isAuthenticated: true, userName: buyer }
}

const contextOf = (buyer: string) => new ServerCallContext({ user: userOf(buyer) })

/** Each buyer's tasks. A seller's store need not keep buyers apart, since every task says whose it is. */
export class Tasks {
  readonly #store: TaskStore

  constructor(store: TaskStore) {
    this.#store = store
  }

  async save(task: Task, stamp: Stamp): Promise<void> {
    await this.#store.save({ ...task, metadata: { ...task.metadata, [stampKey]: stamp } }, contextOf(stamp.buyer))
  }

  async load(buyer: string, id: string): Promise<Task | undefined> {
    const task = await this.#store.load(id, contextOf(buyer))
    return task && stampOf(task)?.buyer === buyer ? shown(task) : undefined
  }

  /** Saves a turn that the exchange says was charged, unless the task has moved on since. */
  async restore(task: Task, { buyer, turn }: Stamp): Promise<void> {
    const stored = await this.#store.load(task.id, contextOf(buyer))
    const same = stampOf(stored)?.buyer === buyer && stampOf(stored)?.turn === turn
    if (!stored || (same && stored.status?.state !== task.status?.state)) await this.save(task, { buyer, turn })
  }

  async list(buyer: string, query: ListTasksRequest): Promise<ListTasksResponse> {
    const page = await this.#store.list({ ...query, tenant: '' }, contextOf(buyer))
    const tasks = page.tasks.filter((task) => stampOf(task)?.buyer === buyer).map(shown)
    if (tasks.length === page.tasks.length && tasks.length > 0) return { ...page, tasks }
    // The count and the cursor of a store that mixes buyers would tell of other people's tasks.
    return { ...page, tasks, totalSize: tasks.length, nextPageToken: '' }
  }
}

function shown(stored: Task): Task {
  const { [stampKey]: _stamp, ...metadata } = stored.metadata ?? {}
  const task = { ...stored, metadata }
  if (!isWorking(task) || Date.now() < (stampOf(stored)?.until ?? 0)) return task
  const message = said('The agent stopped during this task. Send the same message again: it is charged at most once.')
  return withChange(task, { state: TaskState.TASK_STATE_FAILED, message })
}
