import { EventEmitter, on } from 'node:events'
import type * as a2a from '@a2a-js/sdk'
import {
  ExtensionSupportRequiredError,
  PushNotificationNotSupportedError,
  RequestMalformedError,
  UnsupportedOperationError,
} from '@a2a-js/sdk/errors'
import type { A2ARequestHandler } from '@a2a-js/sdk/server'
import { type Desk, type DeskParts, taskNotFound, type Visit } from './desk.js'
import type { Pushes } from './pushes.js'
import { isId, readPushConfig, readSend } from './requests.js'
import { endsTurn, isWaiting, isWorking, snapshotOf, statusOf, withHistory } from './task.js'
import { Turn } from './turn.js'

export interface Agent extends Pick<DeskParts, 'buyers' | 'tasks' | 'turns'> {
  readonly card: a2a.AgentCard
  readonly desk: Desk
  readonly pushes: Pushes
}

type PushConfig = a2a.TaskPushNotificationConfig
type Events = AsyncGenerator<a2a.StreamResponse, void, undefined>

/** The protocol's methods, for one request. Only `send` costs anything, and the rest see only the caller's tasks. */
export class Handler implements A2ARequestHandler {
  readonly #agent: Agent
  readonly #visit: Visit
  readonly #gone: AbortSignal

  constructor(agent: Agent, visit: Visit, gone: AbortSignal) {
    this.#agent = agent
    this.#visit = visit
    this.#gone = gone
  }

  async getAgentCard(): Promise<a2a.AgentCard> {
    return this.#agent.card
  }

  async getAuthenticatedExtendedAgentCard(): Promise<a2a.AgentCard> {
    throw new UnsupportedOperationError('This agent has no extended card.')
  }

  async sendMessage(request: a2a.SendMessageRequest): Promise<a2a.Message | a2a.Task> {
    const { returnImmediately, historyLength } = request.configuration ?? {}
    const sent = await this.#send(request)
    if (sent instanceof Turn && returnImmediately) return withHistory(sent.task, historyLength)
    const { task, bare, headers, problem } = sent instanceof Turn ? await sent.ended : sent
    // The charge may yet be made, and a failed task would invite a second payment.
    if (problem && problem.status >= 500) throw problem
    Object.assign(this.#visit.reply, headers)
    const message = bare && task.status?.message
    return message
      ? { ...message, metadata: { ...message.metadata, ...task.metadata } }
      : withHistory(task, historyLength)
  }

  async *sendMessageStream(request: a2a.SendMessageRequest): Events {
    this.#needStreaming()
    const length = request.configuration?.historyLength
    let events: Events | undefined
    const sent = await this.#send(request, (turn) => {
      events = this.#follow(turn, length)
    })
    if (events) yield* events
    else yield* [snapshotOf(withHistory(sent.task, length)), statusOf(sent.task, sent.task.metadata)]
  }

  async *resubscribe({ id }: a2a.SubscribeToTaskRequest): Events {
    this.#needStreaming()
    const { buyer, task: found } = await this.#find(id)
    const turn = this.#agent.turns.find(buyer, id)
    if (turn && isWorking(turn.task)) return yield* this.#follow(turn, undefined)
    const task = turn?.task ?? (isWorking(found) ? await this.#agent.tasks.load(buyer, id) : undefined) ?? found
    if (!isWorking(task) && !isWaiting(task) && !this.#visit.context.requestedVersion.startsWith('0.')) {
      throw new UnsupportedOperationError('The task has ended. Read it with GetTask.')
    }
    yield snapshotOf(task)
  }

  async getTask({ id, historyLength }: a2a.GetTaskRequest): Promise<a2a.Task> {
    return withHistory((await this.#find(id)).task, historyLength)
  }

  async cancelTask({ id }: a2a.CancelTaskRequest): Promise<a2a.Task> {
    const { buyer, task: before } = await this.#find(id)
    const task = await this.#agent.turns.cancel(buyer, id)
    if (!task) throw taskNotFound()
    if (isWaiting(before)) this.#agent.pushes.send(buyer, task)
    return task
  }

  async listTasks(query: a2a.ListTasksRequest): Promise<a2a.ListTasksResponse> {
    const { pageSize = 50, statusTimestampAfter: since } = query
    if (!(pageSize >= 1 && pageSize <= 100)) throw new RequestMalformedError('pageSize must be from 1 to 100.')
    if (since && Number.isNaN(Date.parse(since)))
      throw new RequestMalformedError('statusTimestampAfter must be a time.')
    const [buyer] = await this.#agent.buyers.of(this.#visit)
    if (!buyer) return { tasks: [], nextPageToken: '', pageSize, totalSize: 0 }
    const page = await this.#agent.tasks.list(buyer, { ...query, pageSize })
    return { ...page, tasks: page.tasks.map((task) => withHistory(task, query.historyLength)) }
  }

  async createTaskPushNotificationConfig(typed: PushConfig): Promise<PushConfig> {
    const config = readPushConfig(typed)
    const { buyer } = await this.#find(config.taskId)
    this.#pushes.check(config)
    return this.#pushes.add(buyer, config, this.#visit.context.requestedVersion)
  }

  async getTaskPushNotificationConfig({ taskId, id }: a2a.GetTaskPushNotificationConfigRequest): Promise<PushConfig> {
    const { configs } = await this.listTaskPushNotificationConfigs({ taskId })
    const config = configs.find((each) => each.id === (id || taskId))
    if (!config) throw new RequestMalformedError('The task has no push notification config with this id.')
    return config
  }

  async listTaskPushNotificationConfigs({
    taskId,
  }: {
    taskId: string
  }): Promise<a2a.ListTaskPushNotificationConfigsResponse> {
    return { configs: this.#pushes.of((await this.#find(taskId)).buyer, taskId), nextPageToken: '' }
  }

  async deleteTaskPushNotificationConfig({ taskId, id }: a2a.DeleteTaskPushNotificationConfigRequest): Promise<void> {
    this.#pushes.remove((await this.#find(taskId)).buyer, taskId, id)
  }

  get #pushes(): Pushes {
    if (this.#agent.card.capabilities?.pushNotifications) return this.#agent.pushes
    throw new PushNotificationNotSupportedError()
  }

  #needStreaming(): void {
    if (!this.#agent.card.capabilities?.streaming) throw new UnsupportedOperationError('This agent does not stream.')
  }

  #send(typed: a2a.SendMessageRequest, watch?: (turn: Turn) => void) {
    const request = readSend(typed)
    const { requestedExtensions = [], requestedVersion } = this.#visit.context
    const extensions = this.#agent.card.capabilities?.extensions ?? []
    const missing = extensions.find(({ uri, required }) => required && !requestedExtensions.includes(uri))
    if (missing) throw new ExtensionSupportRequiredError(`This agent needs the extension ${missing.uri}.`)
    const push = request.configuration?.taskPushNotificationConfig
    if (push) this.#pushes.check(push)
    return this.#agent.desk.send(request, this.#visit, (turn, quoted) => {
      const config = push ?? quoted.configuration?.taskPushNotificationConfig
      this.#agent.pushes.watch(turn, config, requestedVersion)
      watch?.(turn)
    })
  }

  async #find(id: string): Promise<{ buyer: string; task: a2a.Task }> {
    const { buyers, turns, tasks } = this.#agent
    for (const buyer of isId(id) ? await buyers.of(this.#visit) : []) {
      const task = turns.find(buyer, id)?.task ?? (await tasks.load(buyer, id))
      if (task) return { buyer, task }
    }
    throw taskNotFound()
  }

  /** The task as it is now, and each event until its turn ends. It listens at once, so that none falls between. */
  #follow(turn: Turn, historyLength: number | undefined): Events {
    const first = snapshotOf(withHistory(turn.task, historyLength))
    const queue = new EventEmitter()
    const listener = (event: a2a.StreamResponse) => queue.emit('event', event)
    const signal = this.#gone
    const events = signal.aborted ? [] : (on(queue, 'event', { signal }) as AsyncIterable<[a2a.StreamResponse]>)
    turn.listeners.add(listener)
    return (async function* () {
      try {
        yield first
        for await (const [event] of events) {
          const state = event.payload?.$case === 'statusUpdate' ? event.payload.value.status?.state : undefined
          if (state && endsTurn(state)) {
            const { problem } = await turn.ended
            if (problem && problem.status >= 500) throw problem
            return yield event
          }
          yield event
        }
      } finally {
        turn.listeners.delete(listener)
      }
    })()
  }
}
