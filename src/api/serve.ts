import { once } from 'node:events'
import type { RequestListener } from 'node:http'
import type { Config } from '../config/config.js'
import { openExchange } from '../exchange/open.js'
import { Gateway } from '../transports/gateway/gateway.js'
import { Counter, type Outcome, type Visit } from '../transports/http/counter.js'
import { localOutlet } from '../transports/outlet/local.js'
import type { Outlet } from '../transports/outlet/outlet.js'
import type { Clock } from '../values/clock.js'
import type { Log } from '../values/log.js'
import { Problem } from '../values/problem.js'
import { type Listener, listen } from './listener.js'
import { createLog } from './logging.js'
import { isManagement } from './management/same-site.js'
import { Metrics } from './metrics.js'
import { readPreviousSecrets } from './previous-secrets.js'
import { ownRoutes } from './routes.js'
import { readSecrets } from './secrets.js'

export interface ServeOptions {
  /** Where `SCRIP_SIGNER_KEY`, `SCRIP_SECRET` and `SCRIP_ADMIN_TOKEN` are read. By default, the process's own. */
  readonly env?: Readonly<Record<string, string | undefined>>
  /** A pino logger fits. By default, JSON lines on standard error. */
  readonly log?: Log
  readonly now?: Clock
  /** A program's own server, such as an Express app, for the requests that match no route. It charges at the outlet. */
  readonly app?: (outlet: Outlet) => App | Promise<App>
}

/** `drain` is called as a shutdown begins, to end the answers that would never end by themselves. */
type App = RequestListener & { drain?(): void }

export interface Server {
  readonly url: string
  /** Where Nevermined's SDK is served, if the config asks for that. */
  readonly neverminedUrl: string | undefined
  /** Where code in this process charges for its own work. Middleware takes it, or the server itself, as `exchange`. */
  readonly outlet: Outlet
  /** Finishes the calls and settlements in flight, for up to `grace` milliseconds (default 25,000), and stops. */
  close(options?: { grace?: number }): Promise<void>
}

/**
 * Runs an exchange: the gateway and Scrip's own routes. It resolves once it is ready to sell.
 *
 * @example
 * const server = await serve(await readConfig('scrip.yaml'))
 * console.log(server.url)
 */
export async function serve(config: Config, options: ServeOptions = {}): Promise<Server> {
  const { env = process.env, log = createLog(env), now = Date.now } = options
  const secrets = readSecrets(config, env)
  const exchange = await openExchange(config, { ...secrets, env, previous: readPreviousSecrets(env), now, log })
  const metrics = new Metrics(exchange)
  const counter = new Counter(exchange, (outcome) => {
    metrics.record(outcome)
    logOutcome(log, outcome)
  })
  const outlet = localOutlet({ exchange, counter })
  const gateway = new Gateway(exchange, counter, outlet)
  let nevermined: Listener | undefined
  const abandon = async (error: unknown): Promise<never> => {
    await nevermined?.close(0, async () => {})
    await Promise.all([gateway.close(), exchange.close(0)])
    throw error
  }
  const parts = { exchange, counter, metrics, adminToken: secrets.adminToken }
  const api = await ownRoutes(parts).catch(abandon)
  if (config.nevermined) {
    const { listenAsNevermined } = await import('./nevermined/index.js')
    nevermined = await listenAsNevermined(config.nevermined, parts).catch(abandon)
  }
  await gateway.opened.catch(abandon)
  const app = await (async () => options.app?.(outlet))().catch(abandon)

  const listener = await listen(config, async (request, response, refusal) => {
    const visit = counter.visit(request, response)
    try {
      if (refusal) throw refusal
      if (counter.cors.isPreflight(request.method, request.headers) && !isManagement(request)) {
        response.writeHead(204, counter.cors.preflight(request.headers)).end()
      } else {
        await (api.owns(request) ? api.handle(visit) : gateway.handle(visit))
      }
    } catch (error) {
      const unlisted = error instanceof Problem && error.code === 'route_not_found' && !api.owns(request)
      await (app && unlisted ? handOver(app, visit) : counter.refuse(visit, error))
    }
  }).catch(abandon)

  const signer = exchange.stations[0]?.signer.address
  log.info({ url: listener.url, payTo: config.payTo, signer, ledger: exchange.ledger.engine.dialect }, 'ready to sell')
  let closed: Promise<void> | undefined
  async function close(grace: number): Promise<void> {
    const end = performance.now() + grace
    app?.drain?.()
    gateway.drain()
    await Promise.all([listener.close(grace, () => gateway.close()), nevermined?.close(grace, async () => {})])
    await exchange.close(Math.max(0, end - performance.now()))
    log.info({}, 'stopped')
  }
  return {
    url: listener.url,
    neverminedUrl: nevermined?.url,
    outlet,
    close({ grace = 25_000 } = {}) {
      closed ??= close(grace)
      return closed
    },
  }
}

/** Resolves once the answer has ended, so that a shutdown waits for it. */
async function handOver(app: RequestListener, { request, response }: Visit): Promise<void> {
  const closed = once(response, 'close').catch(() => {})
  if (request.headers.expect && request.httpVersion !== '1.0') response.writeContinue()
  try {
    await app(request, response)
  } catch (error) {
    process.emitWarning(error instanceof Error ? error : String(error))
    response.destroy()
  }
  await closed
}

/** The route's pattern stands for the URL, which may hold a buyer's secrets. */
function logOutcome(log: Log, { memo: route, status, code, receipt, seconds }: Outcome): void {
  const level = receipt?.payment && code === 'charged' ? 'info' : status >= 500 ? 'warn' : 'debug'
  log[level]({ route, status, outcome: code, receipt, ms: Math.round(seconds * 1000) }, 'request')
}
