import { randomBytes } from 'node:crypto'
import type { Clock } from '../../values/clock.js'
import { Problem } from '../../values/problem.js'
import type { Responder } from './responder.js'

/** How a client said, as it connected, that it pays. */
export type Habit = 'mpp' | 'x402' | 'none'

export interface Session {
  readonly id: string
  readonly habit: Habit
  readonly expiresAt: number
}

export interface SessionLimits {
  /** In milliseconds, from its start. */
  readonly lifetime: number
  /** The most sessions whose stream of notifications is open. */
  readonly streams: number
}

const mostEnded = 10_000
const clockSkew = 60_000

/**
 * A session's id holds all that is known of it, so opening one stores nothing, and any node can serve it, also after a
 * restart. It grants nothing but to cancel its own requests: anyone may have one, and each request pays for itself.
 */
export class Sessions {
  readonly #limits: SessionLimits
  readonly #now: Clock
  readonly #ended = new Set<string>()
  readonly #streams = new Map<string, Responder>()
  readonly #running = new Map<string, Map<unknown, () => void>>()

  constructor(limits: Partial<SessionLimits> | undefined, now: Clock) {
    this.#limits = { lifetime: limits?.lifetime ?? 86_400_000, streams: limits?.streams ?? 1000 }
    this.#now = now
  }

  open(habit: Habit): string {
    return `${this.#now().toString(36)}.${habit}.${randomBytes(24).toString('base64url')}`
  }

  /** Throws unless it is alive. */
  find(id: string): Session {
    const [, time = '', habit] = /^([\da-z]{1,10})\.(mpp|x402|none)\.[\w-]{32}$/.exec(id) ?? []
    const [openedAt, now] = [Number.parseInt(time, 36), this.#now()]
    const expiresAt = openedAt + this.#limits.lifetime
    if (openedAt < now + clockSkew && now < expiresAt && !this.#ended.has(id))
      return { id, habit: habit as Habit, expiresAt }
    throw new Problem(404, 'session_not_found', 'The session is unknown or has ended. Initialize a new one.')
  }

  end({ id }: Session): void {
    this.#ended.add(id)
    for (const oldest of this.#ended) if (this.#ended.size <= mostEnded || !this.#ended.delete(oldest)) break
    this.#streams.get(id)?.close()
    for (const cancel of this.#running.get(id)?.values() ?? []) cancel()
  }

  /** Makes `responder` the session's one stream. When there are too many, the oldest is closed. */
  listen({ id, expiresAt }: Session, responder: Responder, closed: Promise<unknown>): void {
    const [oldest = id] = this.#streams.has(id) || this.#streams.size < this.#limits.streams ? [] : this.#streams.keys()
    this.#streams.get(oldest)?.close()
    this.#streams.delete(oldest)
    this.#streams.set(id, responder)
    responder.stream()
    responder.keepAlive()
    const timer = setTimeout(() => responder.close(), Math.min(expiresAt - this.#now(), 2 ** 31 - 1)).unref()
    void closed.then(() => {
      clearTimeout(timer)
      if (this.#streams.get(id) === responder) this.#streams.delete(id)
    })
  }

  broadcast(method: string): void {
    for (const stream of this.#streams.values()) stream.notify(method)
  }

  closeStreams(): void {
    for (const stream of this.#streams.values()) stream.close()
  }

  /** Lets the session cancel a request for as long as `work` runs. */
  async during(session: Session | undefined, request: unknown, cancel: () => void, work: () => Promise<void>) {
    if (!session) return work()
    const running = this.#running.get(session.id) ?? new Map<unknown, () => void>()
    if (running.has(request))
      throw new Problem(400, 'id_in_use', 'A request with this id is still running. Use another.')
    this.#running.set(session.id, running.set(request, cancel))
    try {
      await work()
    } finally {
      running.delete(request)
      if (running.size === 0) this.#running.delete(session.id)
    }
  }

  cancel(session: Session, request: unknown): void {
    this.#running.get(session.id)?.get(request)?.()
  }
}
