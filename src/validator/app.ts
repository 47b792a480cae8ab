import { once } from 'node:events'
import type { RequestListener } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response'
import { Hono } from 'hono'
import { type Config, InputError, type Outlet, Problem, type ServeOptions } from '../index.js'
import { paywall } from '../transports/middleware/hono.js'
import { checkFile } from './check-file.js'
import { type CheckerOptions, checkerOptionsFromEnv, createChecker } from './checks/index.js'
import { fileRoutes } from './file-routes.js'
import { jobRoutes } from './job-routes.js'
import { itemPrice, longestWait, operations } from './operations.js'
import { readSettings } from './settings.js'
import { type Env, type FileJob, hasKey, read, type Shop } from './shop.js'
import { webhooks } from './webhook.js'

export interface ValidatorOptions extends Pick<ServeOptions, 'env' | 'log'> {
  /** In place of what the environment says. */
  readonly checks?: CheckerOptions
}

export interface Validator extends RequestListener {
  /** Hands running jobs to the next node, and ends MCP's streams. */
  drain(): void
  close(): Promise<void>
}

/** Holds 10,000 items of 400 bytes. */
const bodyLimit = 4 * 1024 * 1024

/** The validator's routes, for the `app` of `serve`. */
export function createValidator(outlet: Outlet, config: Config, options: ValidatorOptions = {}): Validator {
  const { env = process.env, log } = options
  const { adminKey, webhookSecret, rateScale, ...jobSettings } = readSettings(env)
  if (!outlet.jobs) throw new InputError('The validator takes the outlet of an exchange in its own process.')
  const checker = createChecker(options.checks ?? checkerOptionsFromEnv(env))
  const jobs = outlet.jobs<FileJob>({
    ...jobSettings,
    queue: 'validator',
    work: async (run) => void (await checkFile(checker, run.data, run)),
    notify: webhooks(checker, webhookSecret),
  })
  const { publicUrl, trustedProxies, cors } = config
  const paid = paywall({ exchange: outlet, service: 'validator', bodyLimit, publicUrl, trustedProxies, cors })
  const isAdmin: Shop['isAdmin'] = (context) => hasKey(context.env.incoming.headers, adminKey)
  const sell: Shop['sell'] = ({ perMinute, ...terms }) =>
    paid({
      ...terms,
      confirm: terms.quantity !== undefined,
      perMinute: (context) => (isAdmin(context) ? undefined : perMinute * rateScale),
      price: (context) => (terms.quantity === undefined || isAdmin(context) ? 'free' : itemPrice.price),
      credits: itemPrice.credits,
    })
  const shop = { checker, jobs, isAdmin, sell }

  const app = new Hono<Env>()
  app.use(async (context, next) => {
    const ended = new AbortController()
    context.set('signal', ended.signal)
    await next().finally(() => ended.abort())
  })
  app.get('/health', sell({ perMinute: Number.POSITIVE_INFINITY }), (context) => context.json({ status: 'ok' }))
  for (const { path, description, schema, perMinute, billable, run } of operations()) {
    const quantity: Parameters<Shop['sell']>[0]['quantity'] = (_context, body) =>
      billable?.(read(schema, body.json())) ?? 0
    const terms = { description, perMinute, timeout: longestWait, ...(billable && { quantity }) }
    app.post(path, sell(terms), async (context) => {
      const given = await context.req.json().catch(() => Promise.reject(notJson()))
      return context.json(await run(checker, read(schema, given), context.var.signal), 200, {
        'cache-control': 'no-store',
      })
    })
  }
  app.route('/', fileRoutes(shop)).route('/', jobRoutes(shop))

  // The MCP SDK loads with the first request for it.
  const servers = new Map<boolean, ReturnType<typeof import('./tools.js').mcpTools>>()
  // A digest keeps the paywall from reading the body, which is the MCP server's.
  app.all('/mcp', sell({ perMinute: 600, digest: () => 'mcp' }), async (context) => {
    const { incoming, outgoing } = context.env
    const closed = once(outgoing, 'close')
    const free = isAdmin(context)
    const server =
      servers.get(free) ??
      import('./tools.js').then(({ mcpTools }) => mcpTools(outlet, config, checker, { free, rateScale }))
    servers.set(free, server)
    ;(await server)(incoming, outgoing)
    await closed
    return RESPONSE_ALREADY_SENT
  })

  app.notFound(() =>
    refusal(new Problem(404, 'route_not_found', 'The validator has no such route, or not for this method.')),
  )
  app.onError((error, context) => {
    if (error instanceof Problem) return refusal(error)
    // The message may quote an address, so only the frames are logged.
    const frames = error.stack?.split('\n').filter((line) => /^ {4}at /.test(line))
    if (!context.var.signal.aborted)
      log?.error({ error: error.name, code: Object(error).code, frames }, 'the validator failed')
    return refusal(new Problem(500, 'internal_error', 'The validator failed. Nothing was charged: retry.'))
  })

  const listener = getRequestListener(app.fetch, { overrideGlobalObjects: false })
  return Object.assign(listener, {
    drain() {
      void jobs.close()
      for (const server of servers.values())
        server.then(
          ({ drain }) => drain(),
          () => {},
        )
    },
    async close() {
      await Promise.allSettled([jobs.close(), ...[...servers.values()].map(async (server) => (await server).close())])
      await checker.close()
    },
  })
}

function notJson(): Problem {
  return new Problem(400, 'malformed_request', 'The body is not valid JSON. Mend it and send it again.')
}

function refusal(problem: Problem): Response {
  const { retryAfter } = problem.extra
  const headers = {
    'content-type': 'application/problem+json',
    'cache-control': 'no-store',
    ...(retryAfter !== undefined && { 'retry-after': String(retryAfter) }),
    ...(problem.status === 401 && { 'www-authenticate': 'Scrip-Proof' }),
  }
  return new Response(JSON.stringify(problem), { status: problem.status, headers })
}
