import { hash, randomUUID } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import { Message, type Task, TaskState } from '@a2a-js/sdk'
import { RequestMalformedError, TaskNotFoundError, UnsupportedOperationError } from '@a2a-js/sdk/errors'
import type { ServerCallContext } from '@a2a-js/sdk/server'
import type { HeaderValues } from '../../exchange/call.js'
import { readIdempotencyKey } from '../http/credentials.js'
import type { Item, Leave, Order, Outlet, Reply } from '../outlet/outlet.js'
import { type Answer, readKept, receipted } from './answer.js'
import type { Buyers } from './buyers.js'
import { passHeader, x402Extensions } from './extension.js'
import { decodeHeader, paymentFailed, paymentRejected, paymentRequired, takePayment } from './in-band.js'
import { Shelf } from './shelf.js'
import { emptyTask, type Ids, isWaiting, isWorking, withChange } from './task.js'
import type { Tasks } from './tasks.js'
import type { Turn } from './turn.js'
import { type Job, type Turns, taskInProgress } from './turns.js'

/** One HTTP request. */
export interface Visit {
  readonly headers: IncomingHttpHeaders
  readonly client: string
  readonly context: ServerCallContext
  /** Headers for the response. */
  readonly reply: HeaderValues
}

export interface DeskParts {
  readonly outlet: Outlet
  readonly item: Item
  readonly url: string
  readonly buyers: Buyers
  readonly tasks: Tasks
  readonly turns: Turns
}

/** Sees a turn before its first event, with the message that it works on. */
type Watch = (turn: Turn, request: Job['request']) => void

/** A message to work on, and the task that it has or will have. */
interface Ask extends Ids {
  readonly request: Job['request']
  /** The id of the message that paid for it in band. */
  paidBy?: string
  /** The buyer has been told of its task, in asking for payment. */
  quoted?: boolean
  /** Its task has been made. */
  started?: boolean
}

/** The exchange lets a shorter key be guessed only from the address that sent it, which may be a proxy's. */
const shortestSecret = 16

export function taskNotFound(): TaskNotFoundError {
  return new TaskNotFoundError("No such task. Ask with the buyer's key or access token, or with their Scrip-Pass.")
}

/** Takes a message to the outlet, and starts its turn once the cost is held. */
export class Desk {
  readonly #parts: DeskParts
  /** Messages that wait for an in-band payment. Anyone can add one, so they are kept apart from paid tasks. */
  readonly #quoted = new Shelf<Ask>({ count: 10_000, bytes: 16 * 2 ** 20 })

  constructor(parts: DeskParts) {
    this.#parts = parts
  }

  async send(sent: Job['request'], visit: Visit, watch: Watch): Promise<Turn | Answer> {
    const { message, payment, declined } = takePayment(sent.message)
    const quote = payment || declined ? await this.#quoteFor(message, visit) : undefined
    const ask: Ask = quote?.ask ?? {
      id: message.taskId || randomUUID(),
      contextId: message.contextId || randomUUID(),
      request: { ...sent, message },
    }
    if (declined) {
      if (!quote) throw taskNotFound()
      this.#quoted.delete(quote.key)
      return { task: paymentRejected(ask) }
    }

    const order = this.#orderOf(ask.request, payment, visit)
    const begun = await this.#parts.outlet.begin(this.#parts.item, order)
    if ('answer' in begun) {
      const { answer } = begun
      return answer.problem ? this.#refuse(answer, ask, payment, visit) : this.#replay(answer, order, visit)
    }
    try {
      const turn = await this.#start(begun, ask, order, visit, watch)
      if (quote) ask.paidBy = message.messageId
      return turn
    } catch (error) {
      await begun.report({ failure: 'broken' }).catch(() => {})
      throw error
    }
  }

  async #quoteFor({ taskId, messageId }: Message, visit: Visit) {
    if (!taskId) return undefined
    return [...(await this.#askers(visit)), '']
      .map((asker) => `${asker} ${taskId}`)
      .map((key) => ({ key, ask: this.#quoted.get(key) }))
      .find(({ ask }) => ask && (ask.paidBy ?? messageId) === messageId)
  }

  #askers(visit: Visit): Promise<string[]> {
    return this.#parts.buyers.of(visit).catch(() => [])
  }

  #orderOf({ message, metadata }: Job['request'], payment: string | undefined, { headers, client }: Visit): Order {
    const { messageId } = message
    const work = [Message.toJSON({ ...message, messageId: '' }), metadata]
    return {
      method: 'POST',
      url: this.#parts.url,
      client,
      bind: true,
      bodySha256: hash('sha256', JSON.stringify(work), 'hex'),
      headers: {
        authorization: headers.authorization,
        'x-payment': headers['x-payment'],
        'payment-signature': payment ?? headers['payment-signature'],
        'idempotency-key': headers['idempotency-key'] ?? messageId,
      },
    }
  }

  async #refuse({ problem, headers }: Reply, ask: Ask, payment: string | undefined, visit: Visit): Promise<Answer> {
    Object.assign(visit.reply, headers)
    const challenge = decodeHeader(headers['payment-required'])
    if (problem && payment && [400, 401, 402, 403, 412].includes(problem.status)) {
      const change = { state: TaskState.TASK_STATE_FAILED, message: paymentFailed(problem) }
      return { task: withChange(emptyTask(ask), change) }
    }
    const inBand = visit.context.requestedExtensions?.some((uri) => x402Extensions.includes(uri))
    if (!problem || !challenge || !inBand) throw problem
    // No task is looked up, so this says nothing of whether one exists.
    const [asker = ''] = await this.#askers(visit)
    this.#quoted.set(`${asker} ${ask.id}`, { ...ask, quoted: true })
    return { task: paymentRequired(ask, challenge, problem) }
  }

  async #replay(reply: Reply, order: Order, visit: Visit): Promise<Answer> {
    const { buyer, turn, byWallet, bare, task: earned } = readKept(reply)
    const task = receipted(earned, reply.headers)
    await this.#parts.tasks.restore(task, { buyer, turn })
    if (byWallet && hasSecretKey(order)) visit.reply[passHeader] = await this.#parts.buyers.passFor(buyer)
    return { task, bare, headers: reply.headers }
  }

  async #start(leave: Leave, ask: Ask, order: Order, visit: Visit, watch: Watch): Promise<Turn> {
    const { tasks, turns, buyers } = this.#parts
    const { payer: buyer } = leave
    if (!buyer) throw new TypeError('The exchange held a cost for nobody.')
    const { message: asked } = ask.request
    const continued = asked.taskId !== ''
    // A quote can be paid again, after a failure or by someone else, and must not take the place of its first task.
    const id = continued || !ask.started ? ask.id : randomUUID()
    ask.started = true
    return turns.alone(buyer, id, async () => {
      const earlier = continued ? continuable(await tasks.load(buyer, id), asked) : emptyTask({ ...ask, id })
      const found = await Promise.all(asked.referenceTaskIds.map((other) => tasks.load(buyer, other)))
      if (!leave.voucher && (!leave.rerun || hasSecretKey(order))) visit.reply[passHeader] = await buyers.passFor(buyer)
      const message = { ...asked, taskId: id, contextId: earlier.contextId }
      const task = { ...earlier, history: [...earlier.history, message] }
      const references = found.filter((each) => each !== undefined)
      const request = { ...ask.request, message }
      const known = continued || ask.quoted === true
      const job = { buyer, leave, request, task, continued, known, references, context: visit.context }
      return turns.start(job, (turn) => watch(turn, request))
    })
  }
}

/** Once a payment is spent, only its idempotency key tells its payer from anyone who has read the chain. */
function hasSecretKey({ headers }: Order): boolean {
  return (readIdempotencyKey(headers)?.length ?? 0) >= shortestSecret
}

function continuable(task: Task | undefined, { contextId }: Message): Task {
  if (!task) throw taskNotFound()
  if (isWorking(task)) throw taskInProgress()
  if (!isWaiting(task)) throw new UnsupportedOperationError('The task has ended. Send a message with no taskId.')
  if (contextId && contextId !== task.contextId) throw new RequestMalformedError("contextId is not the task's own.")
  return task
}
