import { z } from 'zod'
import type { RemoteFacilitatorConfig } from '../../config/facilitator.js'
import type { Clock } from '../../values/clock.js'
import { parseJson } from '../../values/json.js'
import { messageOf, Problem } from '../../values/problem.js'
import { Agent, request } from '../../values/undici.js'
import { cdpTokens } from './cdp.js'

const words = z.string().max(2000).nullish()
const verdict = z.object({ isValid: z.boolean(), invalidReason: words })
const settlement = z.object({ success: z.boolean(), errorReason: words, transaction: words })
const supported = z.object({
  kinds: z.array(z.object({ x402Version: z.number(), scheme: z.string(), network: z.string() })),
})

const longestAnswer = 1_000_000
/** With these, no request was acted on. */
const neverArrived = new Set(['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN', 'UND_ERR_CONNECT_TIMEOUT'])
const turnedAway = new Set([401, 403, 404, 429])

export class FacilitatorUnavailable extends Problem {
  constructor(
    readonly reason: string,
    readonly mayHaveActed: boolean,
  ) {
    const detail = "The seller's facilitator did not answer. Nothing was charged: retry with the same payment."
    super(503, 'facilitator_unavailable', detail, { retryAfter: 2 })
  }
}

/** Talks to someone else's facilitator. Each method yields its word, or throws `FacilitatorUnavailable`. */
export class FacilitatorClient {
  readonly #config: RemoteFacilitatorConfig
  readonly #token: ReturnType<typeof cdpTokens> | undefined
  readonly #agent = new Agent({ maxResponseSize: longestAnswer })

  constructor(config: RemoteFacilitatorConfig, now: Clock) {
    this.#config = config
    this.#token = config.cdp && cdpTokens(config.cdp, now)
  }

  async supported(): Promise<z.infer<typeof supported>> {
    return (await this.#ask('supported', supported)).reply
  }

  async verify(body: string): Promise<z.infer<typeof verdict>> {
    return (await this.#ask('verify', verdict, body)).reply
  }

  /** Every try of one settlement has the same `key`. A facilitator that echoes it is `keyed`: it repeats a success. */
  async settle(body: string, key: string): Promise<z.infer<typeof settlement> & { keyed: boolean }> {
    const { reply, headers } = await this.#ask('settle', settlement, body, { 'idempotency-key': key })
    return { ...reply, keyed: headers['idempotency-key'] === key }
  }

  close(): Promise<void> {
    return this.#agent.destroy()
  }

  async #ask<Reply>(route: string, schema: z.ZodType<Reply>, body?: string, more = {}) {
    const url = new URL(`${this.#config.url}/${route}`)
    const method = body === undefined ? 'GET' : 'POST'
    const token = await this.#token?.(method, url)
    const headers = {
      'content-type': 'application/json',
      ...more,
      ...this.#config.headers,
      ...(token && { authorization: `Bearer ${token}` }),
    }
    const signal = AbortSignal.timeout(this.#config.timeout)
    let status: number | undefined
    try {
      const response = await request(url, { method, headers, body, signal, dispatcher: this.#agent })
      status = response.statusCode
      const text = await response.body.text()
      // A facilitator's own failure says nothing about the payment, whatever its body has.
      if (status < 500 && !turnedAway.has(status))
        return { reply: schema.parse(parseJson(text)), headers: response.headers }
    } catch (error) {
      const code = (error as { code?: string }).code ?? ''
      if (status === undefined) throw new FacilitatorUnavailable(messageOf(error), !neverArrived.has(code))
    }
    throw new FacilitatorUnavailable(`/${route} gave no x402 answer, with status ${status}`, !turnedAway.has(status))
  }
}
