import type { Context } from 'hono'
import type { ContentfulStatusCode } from 'hono/utils/http-status'
import { Facilitator } from '../exchange/facilitator/facilitator.js'
import { type FacilitatorRequest, readRequest } from '../exchange/facilitator/request.js'
import { reasonOf } from '../rails/x402/reasons.js'
import { settleResponse } from '../rails/x402/x402.js'
import type { Visit } from '../transports/http/counter.js'
import { bearerToken, readIdempotencyKey } from '../transports/http/credentials.js'
import { RequestBody } from '../transports/http/request-body.js'
import { Problem } from '../values/problem.js'
import { isSecret } from './admin.js'
import { type Api, type ApiParts, ownBodyLimit } from './api.js'

/** The x402 facilitator. Its answers have x402's bodies, also for a refusal. */
export function facilitatorRoutes(api: Api, { exchange, counter }: ApiParts): void {
  const config = exchange.config.facilitator
  if (!config) return
  const { keys } = config
  const facilitator = new Facilitator(exchange, config)

  async function admit({ request, client }: Visit): Promise<void> {
    const given = bearerToken(request.headers) ?? request.headers['x-api-key']
    const index = keys.findIndex((key) => typeof given === 'string' && isSecret(given, key))
    if (keys.length > 0 && index < 0) {
      throw new Problem(401, 'api_key_required', "Send one of the facilitator's keys as a bearer token.")
    }
    const tooMany = await counter.throttle.count('facilitator', index < 0 ? client : `key ${index}`)
    if (tooMany) throw tooMany
  }

  async function answer(
    context: Context<{ Bindings: Visit }>,
    step: (request: FacilitatorRequest) => Promise<object>,
    refusal: (problem: Problem, network: string) => object,
  ): Promise<Response> {
    const { request, response } = context.env
    await admit(context.env)
    let asked: FacilitatorRequest | undefined
    try {
      asked = readRequest((await new RequestBody(request, response, ownBodyLimit).read()).toString())
      return context.json(await step(asked))
    } catch (error) {
      if (!(error instanceof Problem)) throw error
      // A verdict on the payment is a good answer to the question.
      const isVerdict = [402, 409, 410, 412].includes(error.status) || error.code === 'settlement_pending'
      return context.json(
        refusal(error, asked?.network ?? ''),
        isVerdict ? 200 : (error.status as ContentfulStatusCode),
      )
    }
  }

  api.get('/facilitator/supported', async (context) => {
    await admit(context.env)
    return context.json(facilitator.supported())
  })

  api.post('/facilitator/verify', (context) =>
    answer(
      context,
      async (request) => ({ isValid: true, payer: await facilitator.verify(request) }),
      (problem) => ({ isValid: false, invalidReason: reasonOf(problem), invalidMessage: problem.message }),
    ),
  )

  api.post('/facilitator/settle', (context) =>
    answer(
      context,
      async (request) => {
        const key = readIdempotencyKey(context.env.request.headers)
        // It tells the caller that a refusal is not of something that an earlier try with this key settled.
        if (key !== undefined) context.header('idempotency-key', key)
        const { receipt, replayed } = await facilitator.settle(request, key)
        if (replayed) context.header('idempotent-replayed', 'true')
        return { ...settleResponse(receipt), network: request.network }
      },
      (problem, network) => {
        const transaction = problem.extra.transaction ?? ''
        return { success: false, errorReason: reasonOf(problem), errorMessage: problem.message, transaction, network }
      },
    ),
  )
}
