import { type DueJob, Outbox } from '../../ledger/outbox.js'
import { type Endpoint, endpointsIn, findDelivery, recordAttempt, topicOf } from '../../ledger/webhooks.js'
import type { GuardOptions } from '../../values/address-guard.js'
import { repeat } from '../../values/clock.js'
import { messageOf } from '../../values/problem.js'
import type { Exchange } from '../exchange.js'
import { secretOf } from './endpoints.js'
import type { poster } from './post.js'

type Parts = Pick<Exchange, 'config' | 'ledger' | 'seal' | 'now' | 'log'>

const every = 250
const mostAtOnce = 16
/** How long a try is one node's. It outlasts any request, so only a crash lets another node repeat it. */
const claimTime = 30_000
/** Seconds from each failure to the next try. */
const backOff = [5, 30, 120, 600, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600, 24 * 3600, 24 * 3600]
const unreadable = { status: null, error: 'its secret was stored under another SCRIP_SECRET' }

/** Sends the outbox's deliveries, at least once each. Any node may send any of them. */
export class WebhookSender {
  readonly #parts: Parts
  readonly #guard: GuardOptions
  readonly #outbox: Outbox
  readonly #closing = new AbortController()
  readonly #busy = new Map<string, Promise<void>>()
  #poster: Promise<ReturnType<typeof poster>> | undefined
  #loop: Promise<void> | undefined

  constructor(parts: Parts, guard: GuardOptions = {}) {
    this.#parts = parts
    this.#guard = { allowPrivate: parts.config.webhooks?.allowPrivateUrls, ...guard }
    this.#outbox = new Outbox(parts.ledger.store)
  }

  start(): void {
    this.#loop ??= repeat(every, this.#closing.signal, () => this.#round(), this.#warn)
  }

  /** Tries in flight are cut off, and made again later. */
  async stop(): Promise<void> {
    this.#closing.abort()
    await this.#loop
    await (await this.#poster)?.close()
    await Promise.all(this.#busy.values())
  }

  readonly #warn = (error: unknown) => this.#parts.log.warn({ error: messageOf(error) }, 'webhooks cannot be sent')

  async #round(): Promise<void> {
    for (const endpoint of await endpointsIn(this.#parts.ledger.store.read)) {
      if (this.#busy.has(endpoint.id)) continue
      const draining = this.#drain(endpoint).catch(this.#warn)
      this.#busy.set(
        endpoint.id,
        draining.finally(() => this.#busy.delete(endpoint.id)),
      )
    }
  }

  async #drain(endpoint: Endpoint): Promise<void> {
    const topic = topicOf(endpoint.id)
    for (;;) {
      const due = await this.#outbox.due(topic, mostAtOnce)
      if (due.length === 0 || this.#closing.signal.aborted) return
      this.#poster ??= import('./post.js').then(({ poster }) => poster(this.#guard))
      const { commits } = this.#parts.ledger.store
      const taken = await commits.write([topic], (sql) => this.#outbox.attempt(sql, due, null, claimTime))
      await Promise.all(taken.map((job) => this.#try(endpoint, job).catch(this.#warn)))
    }
  }

  async #try(endpoint: Endpoint, job: DueJob): Promise<void> {
    const { ledger, seal, now, log } = this.#parts
    const [delivery, poster] = await Promise.all([findDelivery(ledger.store.read, job.subject), this.#poster])
    const [at, began, secret] = [now(), performance.now(), secretOf(seal, endpoint)]
    const result = (delivery && secret && (await poster?.post(endpoint.url, secret, delivery, at))) || unreadable
    const attempt = { at, ...result, ms: Math.round(performance.now() - began) }
    const wait = result.error === null ? undefined : backOff[job.tries]
    await ledger.store.commits.write([job.topic], async (sql) => {
      if (wait === undefined) await this.#outbox.finish(sql, [job])
      else await this.#outbox.postpone(sql, job, wait * 1000)
      await recordAttempt(sql, job, attempt)
    })
    if (result.error === null || wait !== undefined) return
    log.warn({ webhook: endpoint.id, delivery: job.subject, error: result.error }, 'a webhook was given up on')
  }
}
