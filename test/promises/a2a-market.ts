import { randomUUID } from 'node:crypto'
import { Artifact, Message, SendMessageRequest, type Task, TaskState } from '@a2a-js/sdk'
import { ClientFactory, JsonRpcTransportFactory } from '@a2a-js/sdk/client'
import { AgentEvent, type AgentExecutor, type ExecutionEventBus, type RequestContext } from '@a2a-js/sdk/server'
import { audit } from '../../src/operations/audit.js'
import { createA2a } from '../../src/payments/a2a.js'
import { remoteOutlet } from '../../src/transports/outlet/remote.js'
import type { TestChain } from '../support/chain.js'
import { startExchange } from '../support/exchange.js'
import { rawRequest } from '../support/raw.js'
import type { Headers, Purse } from './gateway-market.js'
import type { Behaviour, Market, Result } from './suite.js'

type Metadata = Record<string, unknown>

/** A request to send this text. */
export function ask(text: string, message: object = {}, configuration?: object): SendMessageRequest {
  const json = { messageId: randomUUID(), role: 'ROLE_USER', parts: [{ text }], ...message }
  return SendMessageRequest.fromJSON({ message: json, configuration })
}

export function textOf({ artifacts }: Pick<Task, 'artifacts'>): string {
  return artifacts.flatMap(({ parts }) => parts.map(({ content }) => content?.value)).join('')
}

/** What an executor publishes, in short. */
export function publisher({ taskId, contextId }: RequestContext, bus: ExecutionEventBus) {
  const message = (text: string, metadata?: Metadata) =>
    Message.fromJSON({ messageId: randomUUID(), role: 'ROLE_AGENT', parts: [{ text }], contextId, metadata })
  return {
    reply: (text: string, metadata?: Metadata) => bus.publish(AgentEvent.message(message(text, metadata))),
    artifact(text: string, metadata?: Metadata) {
      const artifact = Artifact.fromJSON({ artifactId: 'out', parts: [{ text }] })
      bus.publish(AgentEvent.artifactUpdate({ taskId, contextId, artifact, append: true, lastChunk: false, metadata }))
    },
    status(state: TaskState, metadata?: Metadata, text?: string) {
      const status = { state, message: text ? message(text) : undefined, timestamp: undefined }
      bus.publish(AgentEvent.statusUpdate({ taskId, contextId, status, metadata }))
    },
  }
}

export type Publisher = ReturnType<typeof publisher>

async function act(behaviour: Behaviour, say: Publisher): Promise<void> {
  const output = `output ${randomUUID()}`
  say.status(TaskState.TASK_STATE_WORKING, undefined, output)
  say.artifact(output)
  switch (behaviour.does) {
    case 'answer':
      await behaviour.after
      return say.status(TaskState.TASK_STATE_COMPLETED, { creditsUsed: 1 })
    case 'stream':
      await behaviour.restAfter
      say.artifact(' and the rest')
      return say.status(TaskState.TASK_STATE_COMPLETED, { creditsUsed: 1 })
    case 'fail':
      return say.status(TaskState.TASK_STATE_FAILED, { creditsUsed: 1 })
    case 'refuse':
      return say.status(TaskState.TASK_STATE_REJECTED)
    case 'drop':
      throw new Error('dropped')
    case 'hang':
      return new Promise(() => {})
    default:
      return undefined
  }
}

const outcomes: Record<number, Result['outcome']> = { 402: 'refused', 409: 'busy', 422: 'mismatch' }

/**
 * An agent as a market, called by the official client. Three servers stand for the one agent: one that charges at
 * the first artifact streams, and one that is impatient takes the calls that hang.
 */
export async function a2aMarket(chain: TestChain, purse: Purse, remote: boolean): Promise<Market<Headers>> {
  const apiKey = randomUUID()
  const exchange = await startExchange(chain, {
    routes: { 'POST /work': { price: '$0.001', credits: 1 } },
    offers: Object.fromEntries(
      [1, 2, 3, 10, 20, 30].map((credits) => [`calls-${credits}`, { price: '$0.01', credits }]),
    ),
    env: { SCRIP_ADMIN_TOKEN: apiKey },
  })
  const url = new URL(exchange.url)
  const outlet = (!remote && exchange.servers[0]?.outlet) || remoteOutlet({ url, apiKey })
  const a2a = createA2a({ url, apiKey, outlet })
  let behaviour: Behaviour = { does: 'answer' }
  const reached: string[] = []
  const executor: AgentExecutor = {
    execute(context, bus) {
      reached.push(context.taskId)
      return act(behaviour, publisher(context, bus))
    },
    async cancelTask() {},
  }
  const agentCard = a2a.buildPaymentAgentCard(
    { url: 'https://agent.example/a2a/', capabilities: { streaming: true } },
    { paymentType: 'fixed', credits: 1, agentId: 'api' },
  )
  const start = (more: object) => a2a.start({ agentCard, executor, price: '$0.001', onError() {}, ...more })
  const agents = await Promise.all([start({}), start({ chargeAt: 'first-artifact' }), start({ timeout: 200 })])
  const originOf = () => `http://127.0.0.1:${agents[{ stream: 1, hang: 2 }[behaviour.does as string] ?? 0]?.port}`
  const card = (await new ClientFactory().createFromUrl(originOf())).getAgentCard()

  return {
    singleUse: purse.singleUse,
    buyer: (calls) => purse.buyer(chain, exchange, calls),
    runs: () => reached.length,
    audit: async () => (await audit(exchange.config)).discrepancies,
    behave(next) {
      behaviour = next
    },
    async call(credential, { key, input = 'work', signal, onFirstByte } = {}) {
      let response: Response | undefined
      const endpoint = `${originOf()}/a2a/`
      const fetchImpl: typeof fetch = async (_url, init) => {
        response = await fetch(endpoint, init)
        return response
      }
      const factory = new ClientFactory({ transports: [new JsonRpcTransportFactory({ fetchImpl })] })
      const client = await factory.createFromAgentCard(await card)
      const request = ask(input, key ? { messageId: key } : {})
      let output = ''
      let last: Pick<Task, 'status' | 'metadata'> | undefined
      try {
        for await (const { payload } of client.sendMessageStream(request, { serviceParameters: credential, signal })) {
          // Any part of the output counts, wherever in an event it is.
          const first = output === '' && /output [\w-]+/.exec(JSON.stringify(payload))?.[0]
          if (first) await onFirstByte?.()
          if (payload?.$case === 'task') output += textOf(payload.value)
          if (payload?.$case === 'artifactUpdate') output += payload.value.artifact?.parts[0]?.content?.value
          if (payload?.$case === 'statusUpdate') last = payload.value
          output ||= first || ''
        }
      } catch (error) {
        if (signal?.aborted || !response || response.ok) throw error
      }
      const answered = last?.status?.state === TaskState.TASK_STATE_COMPLETED
      return {
        outcome: answered ? 'answered' : (outcomes[response?.status ?? 0] ?? 'failed'),
        output: output || undefined,
        receipt: last?.metadata?.receipt,
        retryAfter: Number(response?.headers.get('retry-after')) || undefined,
      }
    },
    async trespass(credential) {
      const before = reached.length
      const call = (method: string) => ({ jsonrpc: '2.0', id: 1, method, params: SendMessageRequest.toJSON(ask('x')) })
      const post = async (path: string, body: unknown, headers: Headers) =>
        (await fetch(originOf() + path, { method: 'POST', headers, body: JSON.stringify(body) })).text()
      for (const path of ['/', '/A2A/', '/a2a/x', '/a2a/v1/message:send'])
        await post(path, call('SendMessage'), credential)
      for (const method of ['sendmessage', 'SendMessage ', 'tasks/send', 'constructor', 'GetTask']) {
        await post('/a2a/', call(method), credential)
      }
      await post('/a2a/', [call('SendMessage')], credential)
      for (const method of ['SendMessage', 'SendStreamingMessage', 'message/send']) await post('/a2a', call(method), {})
      await rawRequest(originOf(), 'GET /a2a/', credential)
      return reached.slice(before)
    },
    async stop() {
      await Promise.all(agents.map((agent) => agent.close({ grace: 0 })))
      await exchange.stop()
    },
  }
}
