import { hash } from 'node:crypto'
import type { Context } from 'hono'
import { z } from 'zod'
import { Delivery } from '../exchange/delivery.js'
import type { DirectRequest } from '../exchange/tokens/direct-call.js'
import { Issuer } from '../exchange/tokens/issuer.js'
import { RemoteCharges } from '../exchange/tokens/remote-charges.js'
import type { Visit } from '../transports/http/counter.js'
import { readIdempotencyKey } from '../transports/http/credentials.js'
import { answerOf, isGone } from '../transports/outlet/report.js'
import { Directory } from '../transports/tokens/directory.js'
import { keptHeaders, type Redemption, type WireVerdict } from '../transports/tokens/wire.js'
import { Problem } from '../values/problem.js'
import { type Api, type ApiParts, answered, ownBodyLimit } from './api.js'
import { parseBody, readJson } from './json-body.js'

export const wanted = z.strictObject({
  method: z
    .string()
    .regex(/^[a-z-]{1,20}$/i, 'must be an HTTP method')
    .toUpperCase(),
  url: z
    .string()
    .max(4096)
    .refine(
      (url) => /^https?:\/\/[^#]*$/i.test(url) && URL.canParse(url),
      'must be the whole URL at the API, with no #',
    ),
  bodySha256: z
    .string()
    .regex(/^[\da-f]{64}$/i, 'must be 64 hex digits')
    .toLowerCase()
    .default(hash('sha256', '', 'hex')),
})

const handle = z.string()
const headerValue = z.string().regex(/^[\t\x20-\x7e\x80-\xff]*$/, 'must be the value of a header')
const headers = z.record(z.string(), z.union([headerValue, z.array(headerValue)])).transform(keptHeaders)
const body = z.string().transform((text) => Buffer.from(text, 'base64'))

export const redemption = z.strictObject({ token: z.string(), idempotencyKey: z.string().optional() })
export const report = z.union([
  z.strictObject({ handle, failure: z.enum(['timeout', 'broken', 'gone']) }),
  z.strictObject({
    handle,
    status: z.int().min(200).max(999),
    creditsUsed: z
      .string()
      .regex(/^\d{1,78}$/)
      .transform(BigInt)
      .optional(),
    cost: z.string().optional(),
    gone: z.boolean().default(false),
    headers: headers.optional(),
    body: body.optional(),
  }),
])
export const ending = z.strictObject({
  handle,
  outcome: z.enum(['flowing', 'delivered', 'left', 'lost']),
  answer: z.strictObject({ status: z.int().min(200).max(399), headers, body }).optional(),
})

/** The verifier: tokens for buyers, and the steps by which an API charges for one. */
export function tokenRoutes(api: Api, { exchange, counter }: ApiParts): void {
  const { storedAnswerSize } = exchange.config.limits
  const { throttle } = counter
  const answerLimit = ownBodyLimit + Math.ceil(storedAnswerSize / 3) * 4
  const directory = new Directory(exchange.config)
  const issuer = new Issuer(exchange)
  const charges = new RemoteCharges(exchange)

  /** What goes wrong counts against the buyer, or one buyer could have the API's address throttled for all. */
  async function forBuyer(
    context: Context,
    { client, route }: DirectRequest,
    step: (visit: Visit) => Promise<Response>,
  ) {
    const visit: Visit = { ...context.env, client, relayed: true }
    return step(visit).catch((error) => counter.refuse(visit, error, directory.cleared(route)).then(answered))
  }

  function tally(visit: Visit, { route }: DirectRequest, delivery: Delivery, paying: boolean): void {
    counter.tally(visit, directory.cleared(route), delivery, paying)
    // Asking for the token was counted too.
    if (delivery.receipt?.payment && !delivery.replayed) throttle.paid(visit.client)
  }

  api.get('/.well-known/jwks.json', (context) => context.json(issuer.jwks, 200, { 'cache-control': 'max-age=300' }))

  api.post('/v1/tokens', async (context) => {
    const visit = context.env
    const call = counter.call(visit, ownBodyLimit)
    const { method, url, bodySha256 } = parseBody(wanted, await call.body.read())
    const found = directory.find(method, new URL(url))
    try {
      const barred = call.proofs.some(({ kind }) => kind === 'payment') && throttle.check('failure', visit.client)
      if (barred) throw barred
      const { token, expiresAt, buyer } = await issuer.issue(call, { ...found, method, bodySha256 })
      const tooMany = !buyer?.bearer && (await throttle.count('challenge', visit.client))
      if (tooMany) throw tooMany
      return context.json({ token, url: found.url.href, expiresAt: new Date(expiresAt).toISOString() })
    } catch (error) {
      await counter.refuse(visit, error, found.listing, call)
      return answered()
    }
  })

  api.post('/v1/tokens/redeem', async (context) => {
    const { token, idempotencyKey: sent } = await readJson(context.env, redemption, ownBodyLimit)
    const ticket = await issuer.read(token)
    return forBuyer(context, ticket.request, async (visit) => {
      const barred = throttle.check('failure', visit.client)
      if (barred) throw barred
      const listing = directory.cleared(ticket.request.route)
      if (!listing) throw new Problem(404, 'route_not_found', "The token's route no longer takes tokens.")
      const idempotencyKey = readIdempotencyKey({ 'idempotency-key': sent }) ?? ticket.request.idempotencyKey
      const request = { ...ticket.request, idempotencyKey }
      const begun = await charges.begin(listing, { ...ticket, request }, visit.reply)
      if (begun instanceof Delivery) {
        tally(visit, request, begun, begun.receipt?.payment !== undefined)
        await sendStored(visit, begun, request.url)
        return answered()
      }
      const { buyer: payer, voucher, attempt } = begun.permit
      const limits = { timeout: listing.workTime, wholeUpTo: storedAnswerSize }
      return context.json({ handle: begun.handle, ...limits, payer, voucher, attempt } satisfies Redemption)
    })
  })

  /** The stored answer counts as delivered once its API has it. */
  async function sendStored({ reply }: Visit, delivery: Delivery, url: string): Promise<void> {
    const head = { status: delivery.answer.status, headers: await counter.headersOf(delivery, url) }
    reply.head(200, { 'content-type': 'application/json', 'cache-control': 'no-store' })
    return delivery.send({
      write: (chunk) => reply.write(chunk),
      abort: () => reply.abort(),
      end(whole) {
        const stored: Redemption = { answer: { ...head, body: whole?.toString('base64') ?? '' } }
        return reply.end(Buffer.from(JSON.stringify(stored)))
      },
    })
  }

  api.post('/v1/tokens/report', async (context) => {
    const told = await readJson(context.env, report, answerLimit)
    const held = charges.working.read(told.handle)
    const { request, basis } = held.state
    return forBuyer(context, request, async (visit) => {
      const caller = { gone: isGone(told) || visit.reply.gone, onGone() {} }
      const { delivery, handle } = await charges.finish(held, caller, async () => answerOf(told))
      tally(visit, request, delivery, 'hold' in basis && basis.hold.payment !== undefined)
      return context.json({ headers: await counter.headersOf(delivery, request.url), handle } satisfies WireVerdict)
    })
  })

  api.post('/v1/tokens/end', async (context) => {
    const { handle, outcome, answer } = await readJson(context.env, ending, answerLimit)
    const leaving = charges.leaving.read(handle)
    if (outcome === 'flowing') return context.json({ handle: await charges.extend(leaving) })
    await charges.end(leaving, context.env.reply, outcome, answer)
    return context.json({})
  })
}
