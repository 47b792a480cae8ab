import { hash } from 'node:crypto'
import { attemptInProgress, type Memory } from '../ledger/attempts.js'
import type { Receipt } from '../ledger/hold.js'
import { Problem } from '../values/problem.js'
import type { Buyer } from './buyer.js'
import type { Answer, Call } from './call.js'
import type { Exchange } from './exchange.js'
import { requestName } from './quote.js'
import type { WholeAnswer } from './seal.js'

/** What earlier tries of a call left behind. A crash or a hang-up can leave either without the other. */
export interface Earlier {
  /** It was charged, and must not be again. */
  readonly receipt?: Receipt | undefined
  /** The work was done, and must not be again. */
  readonly answer?: WholeAnswer | undefined
}

const shortestSecret = 16

/** A call that carries an idempotency key, which ties its tries together. */
export class Retry {
  readonly id: string
  readonly request: string
  readonly #exchange: Exchange
  readonly #call: Call
  readonly #key: string

  static of(exchange: Exchange, call: Call, buyer: Buyer | undefined): Retry | undefined {
    const key = call.idempotencyKey ?? buyer?.tender?.retryKey
    if (!buyer || key === undefined) return undefined
    // A settled payment is public, so its key is all that guards the answer. A short one needs help.
    const place = buyer.tender && key.length < shortestSecret ? ` at ${call.client}` : ''
    return new Retry(exchange, call, `${buyer.scope}${place}\n${key}`)
  }

  /** Takes up a retry on another node, from its `key`. */
  static resume(exchange: Exchange, call: Call, key: string): Retry {
    return new Retry(exchange, call, key)
  }

  private constructor(exchange: Exchange, call: Call, key: string) {
    this.#exchange = exchange
    this.#call = call
    this.#key = key
    this.id = hash('sha256', key, 'base64url')
    this.request = requestName(call)
  }

  /** It opens the stored answer, so it leaves this process only under seal. */
  get key(): string {
    return this.#key
  }

  async recall(): Promise<Earlier> {
    const attempt = await this.#exchange.ledger.attempts.find(this.id)
    if (!attempt) return {}
    if (attempt.request !== this.request) throw this.#reused()
    const { receipt } = attempt
    if (attempt.running && !(receipt && attempt.answer)) throw attemptInProgress()
    if (attempt.body !== undefined) {
      await this.#call.body.read()
      if (this.#call.body.digest !== attempt.body) throw this.#reused()
    }
    const answer = attempt.answer && this.#exchange.seal.open(this.#key, attempt.answer)
    if (receipt && !answer && (attempt.answer || attempt.reruns <= 0)) {
      const detail = 'This call was charged, and its answer was not kept. Use a new key to call again.'
      throw new Problem(410, 'answer_not_stored', detail, { receipt })
    }
    return { receipt, answer }
  }

  async isCharged(): Promise<boolean> {
    return (await this.#exchange.ledger.attempts.find(this.id))?.receipt !== undefined
  }

  /** What to keep for the next try. A stream, or an answer past the limit, is left out. */
  memory(hold: string, answer?: Answer): Memory {
    const { config, seal } = this.#exchange
    const body = answer?.body
    const keep = answer && Buffer.isBuffer(body) && body.length <= config.limits.storedAnswerSize
    const sealed = keep ? seal.close(this.#key, { ...answer, body }) : undefined
    return { attempt: this.id, hold, body: this.#call.body.digest, answer: sealed }
  }

  #reused(): Problem {
    const status = this.#call.idempotencyKey === undefined ? 409 : 422
    const detail = 'This idempotency key was used for another request. Repeat that one exactly, or use a new key.'
    return new Problem(status, 'idempotency_key_reused', detail)
  }
}
