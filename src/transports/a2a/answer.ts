import { Task } from '@a2a-js/sdk'
import { z } from 'zod'
import type { HeaderValues } from '../../exchange/call.js'
import type { Problem } from '../../values/problem.js'
import type { Whole } from '../outlet/outlet.js'
import { costIn, withReceipts } from './in-band.js'
import { withChange } from './task.js'

/** How a turn ended. */
export interface Answer {
  readonly task: Task
  /** The executor answered with a message and nothing else. */
  readonly bare?: boolean | undefined
  /** The receipts of its charge. */
  readonly headers?: HeaderValues | undefined
  /** Its charge was refused, or its outcome is unknown. */
  readonly problem?: Problem | undefined
}

const keptSchema = z.object({
  buyer: z.string(),
  turn: z.string(),
  byWallet: z.boolean(),
  bare: z.boolean(),
  task: z.unknown().transform((json) => Task.fromJSON(json)),
})

/** What the exchange keeps of a turn, for a retry on any node and after any restart. */
interface Kept {
  readonly buyer: string
  readonly turn: string
  readonly byWallet: boolean
  readonly bare: boolean
  readonly task: Task
}

export function toKeep(kept: Kept): Whole {
  const body = Buffer.from(JSON.stringify({ ...kept, task: Task.toJSON(kept.task) }))
  return { status: 200, headers: { 'content-type': 'application/json' }, body }
}

export function readKept({ body }: Whole): Kept {
  return keptSchema.parse(JSON.parse(body.toString()))
}

export function receipted(task: Task, headers: HeaderValues): Task {
  if (!task.status) return task
  const { state, message, timestamp } = task.status
  const paid = withChange(task, { state, message: withReceipts(message, headers), metadata: costIn(headers) })
  return { ...paid, status: { state, message: paid.status?.message, timestamp } }
}
