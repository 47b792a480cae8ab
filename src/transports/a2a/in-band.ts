import { type Message, type Task, TaskState } from '@a2a-js/sdk'
import type { HeaderValues } from '../../exchange/call.js'
import { parseJson } from '../../values/json.js'
import { Problem } from '../../values/problem.js'
import { x402Keys } from './extension.js'
import { emptyTask, type Ids, type Metadata, said, withChange } from './task.js'

/* x402's A2A transport: what HTTP carries in headers travels in the metadata of messages. */

const longestPayment = 16_384

export function decodeHeader(header: string | string[] | undefined): unknown {
  try {
    return typeof header === 'string' ? parseJson(Buffer.from(header, 'base64').toString()) : undefined
  } catch {
    return undefined
  }
}

/** Takes the payment out of a message, so that neither the executor nor the task's history has it. */
export function takePayment(sent: Message): { message: Message; payment: string | undefined; declined: boolean } {
  const { [x402Keys.payload]: payload, [x402Keys.status]: status } = sent.metadata ?? {}
  const own = Object.entries(sent.metadata ?? {}).filter(([name]) => !name.startsWith('x402.payment.'))
  const message = { ...sent, metadata: own.length > 0 ? Object.fromEntries(own) : undefined }
  if (payload === undefined && status !== 'payment-submitted') {
    return { message, payment: undefined, declined: status === 'payment-rejected' }
  }
  const json = JSON.stringify(payload) ?? ''
  if (json.startsWith('{') && json.length <= longestPayment) {
    return { message, payment: Buffer.from(json).toString('base64'), declined: false }
  }
  const detail = `${x402Keys.payload} must be an x402 payment: an object of at most ${longestPayment} characters.`
  throw new Problem(400, 'malformed_payment', detail)
}

export function paymentRequired(ids: Ids, challenge: unknown, problem: Problem): Task {
  const message = said(problem.message, { [x402Keys.status]: 'payment-required', [x402Keys.required]: challenge })
  return withChange(emptyTask(ids), { state: TaskState.TASK_STATE_INPUT_REQUIRED, message })
}

export function paymentRejected(ids: Ids): Task {
  const message = said('The payment was declined, and nothing was done.', { [x402Keys.status]: 'payment-rejected' })
  return withChange(emptyTask(ids), { state: TaskState.TASK_STATE_FAILED, message })
}

export function paymentFailed({ code, message }: Problem): Message {
  return said(message, {
    [x402Keys.status]: 'payment-failed',
    [x402Keys.error]: code.toUpperCase(),
    [x402Keys.receipts]: [{ success: false, errorReason: code, network: '', transaction: '' }],
  })
}

/** What a turn cost, for the metadata of its task and of its final event. */
export function costIn(headers: HeaderValues): Metadata {
  const { transaction } = { ...(decodeHeader(headers['payment-response']) as { transaction?: string }) }
  const charged = headers['scrip-credits-charged']
  // An earlier turn's figures must not outlive it, so what is absent is null.
  return {
    receipt: headers['scrip-receipt'] ?? null,
    creditsCharged: charged === undefined ? null : Number(charged),
    creditsRemaining: headers['scrip-credits-remaining'] ?? null,
    txHash: transaction || null,
  }
}

/** The last message of a charged turn, with x402's receipt if there is one. */
export function withReceipts(message: Message | undefined, headers: HeaderValues): Message | undefined {
  const receipt = decodeHeader(headers['payment-response'])
  if (!receipt) return message
  const last = message ?? { ...said('Paid.'), messageId: `paid-${headers['scrip-receipt']}` }
  return {
    ...last,
    metadata: { ...last.metadata, [x402Keys.status]: 'payment-completed', [x402Keys.receipts]: [receipt] },
  }
}
