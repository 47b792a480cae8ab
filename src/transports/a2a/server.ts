import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { InputError, Problem } from '../../values/problem.js'
import { ClientAddresses } from '../http/client-address.js'
import type { Item, Outlet } from '../outlet/outlet.js'
import { problemReply } from '../outlet/reply.js'
import { Buyers } from './buyers.js'
import { cardDocuments, readCard, servedAt } from './card.js'
import { Desk } from './desk.js'
import { type PaymentTerms, termsIn } from './extension.js'
import { MemoryStore } from './memory-store.js'
import type { AgentOptions, RunningAgent } from './options.js'
import { Pushes } from './pushes.js'
import { answerRpc } from './rpc.js'
import { Tasks } from './tasks.js'
import { Turns } from './turns.js'

/** The exchange that an agent sells at. */
interface Seller {
  readonly url: URL
  readonly apiKey: string
  readonly outlet: Outlet
}

const shortestSecret = 32

export async function startAgent(seller: Seller, options: AgentOptions): Promise<RunningAgent> {
  check(options)
  const { host = '127.0.0.1', maxRequestBytes = 2 ** 20, chargeAt, freeProgress } = options
  const onError = guarded(options.onError)
  const terms = termsIn(options.agentCard)
  const typed = readCard(options.agentCard)
  const stated = readUrl(options.url ?? typed.supportedInterfaces[0]?.url)
  const path = (options.basePath ?? stated?.pathname ?? '').replace(/^\/*/, '/').replace(/\/$/, '')
  const secret = options.secret ?? (seller.apiKey.length >= shortestSecret ? seller.apiKey : randomUUID())
  const buyers = new Buyers(seller.url, terms, secret)
  const room = { count: options.maxTasks ?? 10_000, bytes: options.maxTaskBytes ?? 64 * 2 ** 20 }
  const tasks = new Tasks(options.taskStore ?? new MemoryStore(room))
  const turns = new Turns({ tasks, chargeAt, freeProgress, onError }, options.executor)
  const addresses = new ClientAddresses(options.trustedProxies ?? [])

  const server = createServer()
  await once(server.listen(options.port ?? 0, host), 'listening')
  const { port } = server.address() as AddressInfo
  const url = stated?.href ?? `http://${host.includes(':') ? `[${host}]` : host}:${port}${path}/`
  const card = servedAt(typed, url)
  const documents = await cardDocuments(card).catch((error) => {
    server.close()
    throw error
  })
  const pushes = new Pushes({ allowPrivate: options.allowPrivatePush ?? false, count: room.count })
  const desk = new Desk({ outlet: seller.outlet, item: itemOf(terms, options, card.name), url, buyers, tasks, turns })
  const parts = { agent: { card, desk, buyers, tasks, turns, pushes }, maxRequestBytes, onError }
  const cardPaths = ['', path].flatMap((at) => ['agent-card', 'agent'].map((name) => `${at}/.well-known/${name}.json`))
  const answering = new Set<Promise<unknown>>()

  server.on('request', (request: IncomingMessage, response: ServerResponse) => {
    const [target = ''] = (request.url ?? '').split('?')
    if (request.method === 'POST' && (target === path || target === `${path}/`)) {
      const answer = answerRpc(parts, request, response, addresses.of(request)).catch((error) => {
        onError(error)
        response.destroy()
      })
      answering.add(answer)
      void answer.then(() => answering.delete(answer))
    } else if (['GET', 'HEAD'].includes(request.method ?? '') && cardPaths.includes(target)) {
      const headers = { 'content-type': 'application/json', vary: 'A2A-Version', 'access-control-allow-origin': '*' }
      const current = String(request.headers['a2a-version']).startsWith('1.')
      response.writeHead(200, headers).end(current ? documents.current : documents.legacy)
    } else {
      const detail = `This agent takes JSON-RPC by POST at ${path}/, and has its card at /.well-known/agent-card.json.`
      const { status, headers, body } = problemReply(new Problem(404, 'route_not_found', detail))
      response.writeHead(status, headers).end(body)
    }
  })

  async function close(grace: number): Promise<void> {
    server.close()
    await turns.close(grace)
    // The last events are on their way, but a reader who has stalled must not hold up the stop.
    const timer = setTimeout(() => server.closeAllConnections(), 1000)
    await Promise.all([...answering, pushes.close()])
    clearTimeout(timer)
    server.closeAllConnections()
  }
  let closed: Promise<void> | undefined
  return {
    url,
    port,
    close({ grace = 10_000 } = {}) {
      closed ??= close(grace)
      return closed
    },
  }
}

function itemOf(terms: PaymentTerms, { credits, price, timeout }: AgentOptions, name: string): Item {
  return {
    service: terms.agentId,
    method: 'TASK',
    path: 'message',
    description: name,
    plan: terms.planId,
    credits: credits ?? (terms.paymentType === 'fixed' ? terms.credits : 'plan'),
    price,
    timeout,
  }
}

function check({ executor, secret, chargeAt = 'end', ...options }: AgentOptions): void {
  if (typeof executor?.execute !== 'function') throw new InputError('executor must be an AgentExecutor, with execute.')
  if (!['end', 'first-artifact'].includes(chargeAt)) throw new InputError('chargeAt must be end or first-artifact.')
  if (secret !== undefined && secret.length < shortestSecret) {
    throw new InputError(`secret must have ${shortestSecret} characters or more. Use a random one.`)
  }
  for (const name of ['timeout', 'maxTasks', 'maxTaskBytes', 'maxRequestBytes'] as const) {
    const value = options[name] ?? 1
    if (!Number.isSafeInteger(value) || value < 1) throw new InputError(`${name} must be a whole number, 1 or more.`)
  }
}

function readUrl(typed: string | undefined): URL | undefined {
  if (!typed) return undefined
  if (/^https?:\/\//i.test(typed) && URL.canParse(typed)) return new URL(typed)
  throw new InputError(`The agent's URL is ${JSON.stringify(typed)}. Give one such as https://agent.example.com/a2a/.`)
}

/** A listener that throws must not stop a turn from ending. */
function guarded(onError: AgentOptions['onError']): (error: unknown) => void {
  const warn = (error: unknown) => process.emitWarning(error instanceof Error ? error : String(error))
  return (error) => void (async () => (onError ?? warn)(error))().catch(warn)
}
