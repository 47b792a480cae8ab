import type { Visit } from '../transports/http/counter.js'
import { within } from '../values/clock.js'
import { isLoopback } from '../values/loopback.js'
import { Problem } from '../values/problem.js'
import { requireAdmin } from './admin.js'
import type { Api, ApiParts } from './api.js'

const checkTime = 2000
const standingAge = 5000

export function statusRoutes(api: Api, { exchange, metrics, adminToken }: ApiParts): void {
  const probes: [string, () => Promise<unknown>][] = [
    ['ledger', () => exchange.ledger.store.read('SELECT 1')],
    ...exchange.stations.map(({ chain, signer, sender }): (typeof probes)[number] => [
      chain.config.network,
      () => signer.standing(standingAge).then(() => sender.affordableGas()),
    ]),
    ...Object.entries(exchange.rails.probes),
  ]

  api.get('/health', async (context) => {
    const results = await Promise.all(probes.map(async ([name, probe]) => [name, await verdictOf(probe)] as const))
    const ready = results.every(([, verdict]) => verdict === 'ok')
    return context.json(
      { status: ready ? 'ok' : 'unavailable', checks: Object.fromEntries(results) },
      ready ? 200 : 503,
    )
  })

  api.get('/metrics', async (context) => {
    if (!isLocal(context.env)) requireAdmin(context.env, adminToken)
    return context.text(await metrics.text(), 200, { 'content-type': metrics.contentType })
  })
}

function verdictOf(probe: () => Promise<unknown>): Promise<string> {
  const verdict = probe().then(
    () => 'ok',
    (error) => (error instanceof Problem ? error.code : 'failed'),
  )
  return within(checkTime, verdict).then((result) => result ?? 'timeout')
}

/**
 * A program on this machine: not a request relayed by a proxy here, nor a page in a browser here. A page whose own
 * name resolves to this machine sends no `Origin`, but has that name in `Host`.
 */
function isLocal({ request: { socket, headers } }: Visit): boolean {
  const relayed = ['x-forwarded-for', 'forwarded', 'x-real-ip', 'origin'].some((name) => name in headers)
  const host = (headers.host ?? 'localhost').replace(/:\d+$/, '')
  return !relayed && isLoopback(socket.remoteAddress ?? '') && isLoopback(host)
}
