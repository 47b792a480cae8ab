import type { Dispatcher } from 'undici'
import type { ServiceConfig } from '../../config/config.js'
import type { Answer, Permit } from '../../exchange/call.js'
import { callerGone } from '../../exchange/charge.js'
import type { Exchange } from '../../exchange/exchange.js'
import { PrivateAddressError } from '../../values/address-guard.js'
import { moneyIn } from '../../values/money.js'
import { messageOf, Problem } from '../../values/problem.js'
import { errors, Pool } from '../../values/undici.js'
import type { HttpCall, Visit } from '../http/counter.js'
import { HeaderRules } from './headers.js'
import type { Path } from './readings.js'
import { UpstreamCall } from './upstream-call.js'

/** One service's server, and the connections to it. */
export class Upstream {
  readonly #exchange: Exchange
  readonly #service: ServiceConfig
  readonly #pool: Dispatcher
  readonly #origin: string
  readonly #rules: HeaderRules
  readonly #mountDepth: number

  /** `shared` makes its connections, in place of a pool of its own. */
  constructor(exchange: Exchange, service: ServiceConfig, shared?: Dispatcher) {
    this.#exchange = exchange
    this.#service = service
    this.#origin = service.upstream.origin
    this.#pool = shared ?? new Pool(this.#origin, { headersTimeout: 0, bodyTimeout: service.idleTimeout })
    this.#rules = new HeaderRules(service, exchange.rails.all)
    this.#mountDepth = service.mount.split('/').filter(Boolean).length
  }

  /** The upstream's own path for a public one. */
  pathFor({ encoded }: Path): string {
    const base = this.#service.upstream.pathname
    const rest = encoded.slice(this.#mountDepth)
    return rest.length === 0 ? base : `${base.replace(/\/$/, '')}/${rest.join('/')}`
  }

  async forward({ request, client }: Visit, call: HttpCall, target: string, permit: Permit): Promise<Answer> {
    const upstream = new UpstreamCall(permit.charged ? this.#exchange.config.limits.storedAnswerSize : undefined)
    const timer = setTimeout(() => upstream.cancel(this.#timedOut()), this.#service.timeout)
    // With an idempotency key the work goes on, so that the retry finds it done.
    if (!permit.attempt) call.caller.onGone(() => upstream.cancel(callerGone()))
    try {
      const headers = this.#rules.request(request.headers, permit, client, call.origin)
      // An upload that is still moving has not timed out.
      const body = call.body.source(() => timer.refresh())
      this.#pool.dispatch({ origin: this.#origin, method: call.method, path: target, headers, body }, upstream)
      const answer = await upstream.answer
      const cost = answer.headers['scrip-credits-used']
      return {
        status: answer.status,
        headers: this.#rules.response(answer.headers),
        body: answer.body,
        cost: typeof cost === 'string' && /^\d+$/.test(cost) ? BigInt(cost) : undefined,
        price: moneyIn(answer.headers['scrip-cost']),
      }
    } catch (error) {
      throw this.#problemOf(error)
    } finally {
      clearTimeout(timer)
    }
  }

  close(): Promise<void> {
    return this.#pool.destroy()
  }

  #timedOut(): Problem {
    const detail = `The service did not answer within ${this.#service.timeout} ms. Nothing was charged: retry.`
    return new Problem(504, 'upstream_timeout', detail)
  }

  #problemOf(error: unknown): Problem {
    if (error instanceof Problem) return error
    if (error instanceof errors.BodyTimeoutError) return this.#timedOut()
    if (error instanceof errors.ClientDestroyedError) {
      const detail = 'This node shut down before the service answered. Nothing was charged: retry.'
      return new Problem(503, 'shutting_down', detail, { retryAfter: 1 })
    }
    if (error instanceof errors.InvalidArgumentError) {
      return new Problem(400, 'malformed_request', `The request cannot be forwarded: ${error.message}.`)
    }
    if (error instanceof PrivateAddressError) {
      const detail = "The agent's address is not public, and the operator has not set market.allowPrivateUrls."
      return new Problem(502, 'upstream_not_allowed', `${detail} Nothing was charged.`)
    }
    this.#exchange.log.warn({ service: this.#service.name, error: messageOf(error) }, 'an upstream failed')
    return new Problem(502, 'upstream_unreachable', 'The service gave no whole answer. Nothing was charged: retry.')
  }
}
