import type { ListTasksRequest, ListTasksResponse, Task } from '@a2a-js/sdk'
import { RequestMalformedError } from '@a2a-js/sdk/errors'
import type { ServerCallContext, TaskStore } from '@a2a-js/sdk/server'
import { type Room, Shelf } from './shelf.js'

const scopeOf = ({ user }: ServerCallContext) => `${user?.userName} `
const placeOf = ({ status, id }: Task) => `${status?.timestamp}|${id}`

/** The SDK's own store in memory never forgets. Tasks are never changed in place, so this one copies none. */
export class MemoryStore implements TaskStore {
  readonly #tasks: Shelf<Task>

  constructor(room: Room) {
    this.#tasks = new Shelf(room)
  }

  async save(task: Task, context: ServerCallContext): Promise<void> {
    this.#tasks.set(scopeOf(context) + task.id, task)
  }

  async load(id: string, context: ServerCallContext): Promise<Task | undefined> {
    return this.#tasks.get(scopeOf(context) + id)
  }

  async list(query: ListTasksRequest, context: ServerCallContext): Promise<ListTasksResponse> {
    const { contextId, status, statusTimestampAfter: since, pageSize = 50, pageToken } = query
    const after = Buffer.from(pageToken, 'base64url').toString()
    if (pageToken && !after.includes('|')) throw new RequestMalformedError("Pass the last page's nextPageToken.")
    const found = [...this.#tasks.under(scopeOf(context))]
      .filter((task) => (!contextId || task.contextId === contextId) && (!status || task.status?.state === status))
      .filter((task) => !since || Date.parse(task.status?.timestamp ?? '') > Date.parse(since))
      .sort((a, b) => (placeOf(a) < placeOf(b) ? 1 : -1))
    const rest = found.filter((task) => !after || placeOf(task) < after)
    const last = rest.length > pageSize ? rest[pageSize - 1] : undefined
    return {
      tasks: rest.slice(0, pageSize).map((task) => (query.includeArtifacts ? task : { ...task, artifacts: [] })),
      nextPageToken: last ? Buffer.from(placeOf(last)).toString('base64url') : '',
      pageSize,
      totalSize: found.length,
    }
  }
}
