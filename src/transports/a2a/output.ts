import { Artifact, Message, type TaskArtifactUpdateEvent, TaskState } from '@a2a-js/sdk'
import type { AgentExecutionEvent } from '@a2a-js/sdk/server'
import { InputError } from '../../values/problem.js'
import type { Change, Metadata } from './task.js'

export type Piece = Pick<TaskArtifactUpdateEvent, 'append' | 'lastChunk' | 'metadata'> & { artifact: Artifact }

/** One event of the executor's. Whatever ids it names, it is about the task that is being worked on. */
export interface Output {
  readonly pieces: readonly Piece[]
  readonly change?: Change | undefined
}

/** A copy as the wire would have it. What cannot be sent is found here, before it is charged for. */
function copy<Value>(codec: { toJSON(value: Value): unknown; fromJSON(json: unknown): Value }, value: Value): Value {
  const copied = codec.fromJSON(plain(codec.toJSON(value)))
  const { parts } = copied as Pick<Message, 'parts'>
  if (parts.every(({ content }) => content)) return copied
  throw new InputError("The executor published a part with no content. Write { content: { $case: 'text', value } }.")
}

function plain<Value>(value: Value): Value {
  return value && JSON.parse(JSON.stringify(value, (_name, each) => (typeof each === 'bigint' ? String(each) : each)))
}

function changeOf(state: TaskState | undefined, message: Message | undefined, metadata: Metadata | undefined): Change {
  if (typeof state !== 'number') throw new InputError('The executor published a status with no TaskState.')
  return { state, message: message && copy(Message, message), metadata: plain(metadata) }
}

export function readOutput(event: AgentExecutionEvent): Output {
  if (!event.data || !['message', 'task', 'statusUpdate', 'artifactUpdate'].includes(event.kind)) {
    throw new InputError('The executor published an unknown event. Make events with AgentEvent of @a2a-js/sdk/server.')
  }
  const metadata = plain(event.data.metadata)
  if (event.kind === 'message') {
    return { pieces: [], change: changeOf(TaskState.TASK_STATE_COMPLETED, event.data, costsOf(metadata)) }
  }
  if (event.kind === 'artifactUpdate') {
    const { artifact, append = false, lastChunk = false } = event.data
    return {
      pieces: artifact ? [{ artifact: copy(Artifact, artifact), append, lastChunk, metadata }] : [],
    }
  }
  const { status } = event.data
  const artifacts = event.kind === 'task' ? (event.data.artifacts ?? []) : []
  return {
    pieces: artifacts.map((each) => ({ artifact: copy(Artifact, each), append: false, lastChunk: true, metadata })),
    change: changeOf(status?.state, status?.message, { ...costsOf(status?.message?.metadata), ...metadata }),
  }
}

function costsOf({ creditsUsed, cost }: Metadata = {}): Metadata {
  return { ...(creditsUsed !== undefined && { creditsUsed }), ...(cost !== undefined && { cost }) }
}

/** What an event says that its turn cost. */
export function readCost({ creditsUsed, cost }: Metadata = {}) {
  const whole = ['number', 'string'].includes(typeof creditsUsed) && /^\d{1,30}$/.test(String(creditsUsed))
  if (creditsUsed !== undefined && !whole) {
    throw new InputError(`metadata.creditsUsed is ${JSON.stringify(creditsUsed)}. Give a whole number, 0 or more.`)
  }
  return {
    creditsUsed: whole ? BigInt(String(creditsUsed)) : undefined,
    cost: typeof cost === 'string' ? cost : undefined,
  }
}
