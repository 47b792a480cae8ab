import { type AgentCard, Message, type SendMessageRequest, type StreamResponse, type Task } from '@a2a-js/sdk'
import {
  Client,
  ClientFactory,
  DefaultAgentCardResolver,
  JsonRpcTransportFactory,
  type RequestOptions,
  type Transport,
} from '@a2a-js/sdk/client'
import { type Account, readAccount } from '../client/account.js'
import { payableAssets } from '../client/assets.js'
import { Budget } from '../client/budget.js'
import type { BuyerOptions } from '../client/buyer.js'
import { readUrl } from '../client/call.js'
import { choose } from '../client/choice.js'
import { oneDollar, readDollars } from '../client/dollars.js'
import { authorize } from '../client/eip3009.js'
import { x402 } from '../client/wires/x402.js'
import { passHeader, x402Extension, x402Keys } from '../transports/a2a/extension.js'
import { InputError } from '../values/problem.js'

export interface A2aClientOptions
  extends Pick<BuyerOptions, 'key' | 'account' | 'maxPerCall' | 'budget' | 'networks' | 'assets'> {
  /** Where the agent's card is found, under `.well-known`. */
  readonly agentBaseUrl: string | URL
  /** An access token or a voucher's key. With a wallet too, the wallet pays once the credits run out. */
  readonly accessToken?: string | undefined
  /** An earlier client's `pass`, to read the tasks that its wallet paid for. */
  readonly pass?: string | undefined
}

const known = ['agentBaseUrl', 'accessToken', 'pass', 'key', 'account', 'maxPerCall', 'budget', 'networks', 'assets']

/** Signs for a challenge, within the cap and the budget. */
type Pay = (challenge: unknown, messageId: string) => Promise<object>

interface Purse {
  readonly budget: Budget
  readonly pay: Pay | undefined
  pass: string | undefined
}

/** Answers a task that asks for payment, once for each message. */
class PayingClient extends Client {
  readonly #purse: Purse

  constructor(transport: Transport, card: AgentCard, purse: Purse) {
    super(transport, card)
    this.#purse = purse
  }

  /** The most that the agent has taken or can still take from the wallet, in millionths of a dollar. */
  get spent(): bigint {
    return this.#purse.budget.spent
  }

  /** What proves the wallet to the agent. It is a secret. */
  get pass(): string | undefined {
    return this.#purse.pass
  }

  override async sendMessage(request: SendMessageRequest, options?: RequestOptions): Promise<Message | Task> {
    const result = await super.sendMessage(request, options)
    const paying = 'messageId' in result ? undefined : await this.#paying(request, result)
    return paying ? super.sendMessage(paying, options) : result
  }

  override async *sendMessageStream(
    request: SendMessageRequest,
    options?: RequestOptions,
  ): AsyncGenerator<StreamResponse, void, undefined> {
    let paying: SendMessageRequest | undefined
    for await (const event of super.sendMessageStream(request, options)) {
      const task = taskIn(event)
      paying = task && (await this.#paying(request, task))
      if (paying) break
      yield event
    }
    if (paying) yield* super.sendMessageStream(paying, options)
  }

  async #paying(request: SendMessageRequest, { id, contextId, status }: Pick<Task, 'id' | 'contextId' | 'status'>) {
    const asked = status?.message?.metadata
    if (asked?.[x402Keys.status] !== 'payment-required' || !this.#purse.pay) return undefined
    const messageId = crypto.randomUUID()
    const payment = await this.#purse.pay(asked[x402Keys.required], messageId)
    const message = Message.fromJSON({
      messageId,
      taskId: id,
      // A task that is being continued has its context already.
      contextId: request.message?.taskId ? request.message.contextId : contextId,
      role: 'ROLE_USER',
      parts: [{ text: 'Here is the payment.' }],
      metadata: { [x402Keys.status]: 'payment-submitted', [x402Keys.payload]: payment },
    })
    return { ...request, message }
  }
}

function taskIn({ payload }: StreamResponse) {
  if (payload?.$case === 'statusUpdate') return { ...payload.value, id: payload.value.taskId }
  return payload?.$case === 'task' ? payload.value : undefined
}

export async function payingClient(options: A2aClientOptions): Promise<PayingClient> {
  // A misspelt limit would be no limit.
  const unknown = Object.keys(options).find((name) => !known.includes(name))
  if (unknown) throw new InputError(`an A2A client has no option ${unknown}: the options are ${known.join(', ')}`)
  if (options.key !== undefined && options.account) throw new InputError('a buyer has one wallet: give key or account')
  const { accessToken } = options
  const base = readUrl(options.agentBaseUrl)
  const account = options.key === undefined ? options.account : readAccount('key', options.key)
  const budget = new Budget(options.budget === undefined ? undefined : readDollars('budget', options.budget), undefined)
  const purse: Purse = { budget, pay: account && payer(account, budget, base, options), pass: options.pass }

  const fetchImpl: typeof fetch = async (input, init) => {
    const { origin } = new URL(input instanceof Request ? input.url : input)
    if (origin !== base.origin) {
      throw new InputError(
        `the card at ${base.origin} sends calls to ${origin}: if you trust it, make that agentBaseUrl`,
      )
    }
    const headers = new Headers(init?.headers)
    if (accessToken?.startsWith('scrip_')) headers.set('authorization', `Bearer ${accessToken}`)
    else if (accessToken) headers.set('payment-signature', accessToken)
    if (purse.pass) headers.set(passHeader, purse.pass)
    if (purse.pay) for (const name of ['a2a-extensions', 'x-a2a-extensions']) headers.append(name, x402Extension)
    const response = await fetch(input, { ...init, headers, redirect: 'error' })
    purse.pass = response.headers.get(passHeader) ?? purse.pass
    return response
  }
  const legacyCompat = { enabled: true }
  const card = await new DefaultAgentCardResolver({ legacyCompat }).resolve(base.href.replace(/\/?$/, '/'))
  const factory = new ClientFactory({ transports: [new JsonRpcTransportFactory({ fetchImpl, legacyCompat })] })
  return new PayingClient((await factory.createFromAgentCard(card)).transport, card, purse)
}

function payer(account: Account, budget: Budget, base: URL, options: A2aClientOptions): Pay {
  const assets = payableAssets(options.assets, options.networks)
  const cap = readDollars('maxPerCall', options.maxPerCall ?? oneDollar)
  const subject = `The agent at ${base.origin}`
  return async (challenge, messageId) => {
    const { quote, asset, cost, lifetime } = choose(subject, x402.quotes(challenge) ?? [], assets, cap)
    const signed = await budget.spend(cost, subject, () => authorize(account, asset, quote.price, lifetime))
    return quote.payment(signed, messageId)
  }
}
