import { setTimeout as pause } from 'node:timers/promises'
import type { Task, TaskPushNotificationConfig } from '@a2a-js/sdk'
import { V03PushNotificationSerializer } from '@a2a-js/sdk/compat/v0_3/server'
import { RequestMalformedError } from '@a2a-js/sdk/errors'
import { V1PushNotificationSerializer } from '@a2a-js/sdk/server'
import {
  type GuardOptions,
  guardedConnector,
  isPlainlyPrivate,
  PrivateAddressError,
} from '../../values/address-guard.js'
import { Agent, request } from '../../values/undici.js'
import { Shelf } from './shelf.js'
import { snapshotOf } from './task.js'
import type { Turn } from './turn.js'

interface Hook {
  readonly config: TaskPushNotificationConfig
  /** The version of the protocol that it was asked for in. */
  readonly version: string
}

const mostHooks = 4
const longestField = 2048
const timeout = 5000
const pauses = [0, 1000, 5000]

/** Posts a task to its buyer's URLs when a turn of it ends. Those URLs are a stranger's, so no redirect is followed. */
export class Pushes {
  readonly #allowPrivate: boolean
  readonly #dispatcher: Agent
  readonly #hooks: Shelf<Hook[]>
  readonly #sending = new Set<Promise<void>>()
  readonly #closing = new AbortController()

  constructor(options: GuardOptions & { count: number }) {
    this.#allowPrivate = options.allowPrivate ?? false
    this.#dispatcher = new Agent({ connect: guardedConnector(options) })
    this.#hooks = new Shelf({ count: options.count, bytes: 16 * 2 ** 20 })
  }

  /** Refuses what is plainly wrong. A name is checked when it is connected to. */
  check({ id, url, token, authentication }: TaskPushNotificationConfig): void {
    const fields = [id, url, token, authentication?.scheme ?? '', authentication?.credentials ?? '']
    if (fields.some((field) => field.length > longestField || /[^ -~]/.test(field))) {
      throw new RequestMalformedError(`A push config's fields must be printable ASCII, up to ${longestField} long.`)
    }
    const target = /^https?:\/\//i.test(url) && URL.canParse(url) ? new URL(url) : undefined
    if (!target || target.username || target.password) {
      throw new RequestMalformedError('A push URL must be http or https, with no user name. Use `token` for a secret.')
    }
    if (!this.#allowPrivate && isPlainlyPrivate(target.hostname)) {
      throw new RequestMalformedError('A push URL must have a public address.')
    }
  }

  add(buyer: string, typed: TaskPushNotificationConfig, version: string): TaskPushNotificationConfig {
    const config = { ...typed, tenant: '', id: typed.id || typed.taskId }
    const others = this.#without(buyer, config.taskId, config.id)
    this.#hooks.set(`${buyer} ${config.taskId}`, [...others, { config, version }].slice(-mostHooks))
    return config
  }

  of(buyer: string, taskId: string): TaskPushNotificationConfig[] {
    return (this.#hooks.get(`${buyer} ${taskId}`) ?? []).map(({ config }) => config)
  }

  remove(buyer: string, taskId: string, id: string): void {
    this.#hooks.set(`${buyer} ${taskId}`, this.#without(buyer, taskId, id))
  }

  watch({ buyer, task, ended }: Turn, config: TaskPushNotificationConfig | undefined, version: string): void {
    if (config) this.add(buyer, { ...config, taskId: task.id }, version)
    void ended.then((answer) => this.send(buyer, answer.task))
  }

  send(buyer: string, task: Task): void {
    for (const hook of this.#hooks.get(`${buyer} ${task.id}`) ?? []) {
      // The buyer can still read the task, so a notification that fails is dropped.
      const sending: Promise<void> = this.#deliver(hook, task)
        .catch(() => {})
        .then(() => void this.#sending.delete(sending))
      this.#sending.add(sending)
    }
  }

  /** Waits for the tries that are under way, and makes no more. */
  async close(): Promise<void> {
    this.#closing.abort()
    await Promise.all(this.#sending)
    await this.#dispatcher.destroy()
  }

  #without(buyer: string, taskId: string, id: string): Hook[] {
    return (this.#hooks.get(`${buyer} ${taskId}`) ?? []).filter(({ config }) => config.id !== id)
  }

  async #deliver({ config: { url, token, authentication }, version }: Hook, task: Task): Promise<void> {
    const serializer = version === '0.3' ? new V03PushNotificationSerializer() : new V1PushNotificationSerializer()
    const { body, contentType } = serializer.serialize(snapshotOf(task))
    const headers = {
      'content-type': contentType,
      ...(token && { 'x-a2a-notification-token': token }),
      ...(authentication?.credentials && { authorization: `${authentication.scheme} ${authentication.credentials}` }),
    }
    for (const wait of pauses) {
      if (wait > 0) await pause(wait, undefined, { signal: this.#closing.signal })
      try {
        const signal = AbortSignal.timeout(timeout)
        const answer = await request(url, { method: 'POST', headers, body, signal, dispatcher: this.#dispatcher })
        await answer.body.dump({ limit: 4096, signal }).catch(() => {})
        if (answer.statusCode < 500 && answer.statusCode !== 429) return
      } catch (error) {
        if (error instanceof PrivateAddressError) return
      }
    }
  }
}
