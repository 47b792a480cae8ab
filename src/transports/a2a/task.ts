import { randomUUID } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import { type Artifact, Message, type StreamResponse, type Task, TaskState } from '@a2a-js/sdk'

export type Metadata = Record<string, unknown>
export type Ids = Pick<Task, 'id' | 'contextId'>

/** What the executor reports of a task, and the buyer is told. */
export interface Change {
  readonly state: TaskState
  readonly message?: Message | undefined
  readonly metadata?: Metadata | undefined
}

const stateOf = (task: Task) => task.status?.state ?? TaskState.TASK_STATE_UNSPECIFIED

function awaitsBuyer(state: TaskState): boolean {
  return state === TaskState.TASK_STATE_INPUT_REQUIRED || state === TaskState.TASK_STATE_AUTH_REQUIRED
}

/** Whether a turn that ends in this state is charged. */
export function isEarned(state: TaskState): boolean {
  return state === TaskState.TASK_STATE_COMPLETED || awaitsBuyer(state)
}

export function endsTurn(state: TaskState): boolean {
  const free = [TaskState.TASK_STATE_FAILED, TaskState.TASK_STATE_CANCELED, TaskState.TASK_STATE_REJECTED]
  return isEarned(state) || free.includes(state)
}

export const isWorking = (task: Task) => !endsTurn(stateOf(task))
export const isWaiting = (task: Task) => awaitsBuyer(stateOf(task))

export function emptyTask({ id, contextId }: Ids): Task {
  return { id, contextId, status: undefined, artifacts: [], history: [], metadata: undefined }
}

export function said(text: string, metadata?: Metadata): Message {
  return Message.fromJSON({ messageId: randomUUID(), role: 'ROLE_AGENT', parts: [{ text }], metadata })
}

export function withChange(task: Task, change: Change): Task {
  const message = change.message && { ...change.message, taskId: task.id, contextId: task.contextId }
  const others = task.history.filter(({ messageId }) => messageId !== message?.messageId)
  return {
    ...task,
    status: { state: change.state, message, timestamp: new Date().toISOString() },
    history: message ? [...others, message] : task.history,
    metadata: change.metadata ? { ...task.metadata, ...change.metadata } : task.metadata,
  }
}

export function hasArtifact({ artifacts }: Task, artifact: Artifact): boolean {
  return artifacts.some((each) => isDeepStrictEqual(each, artifact))
}

export function withArtifact(task: Task, artifact: Artifact, append: boolean): Task {
  const earlier = task.artifacts.find(({ artifactId }) => artifactId === artifact.artifactId)
  if (!earlier) return { ...task, artifacts: [...task.artifacts, artifact] }
  const later = append
    ? {
        ...earlier,
        parts: [...earlier.parts, ...artifact.parts],
        metadata: artifact.metadata ? { ...earlier.metadata, ...artifact.metadata } : earlier.metadata,
      }
    : artifact
  return { ...task, artifacts: task.artifacts.map((each) => (each === earlier ? later : each)) }
}

export function withHistory(task: Task, length: number | undefined): Task {
  return length === undefined ? task : { ...task, history: length > 0 ? task.history.slice(-length) : [] }
}

export function snapshotOf(task: Task): StreamResponse {
  return { payload: { $case: 'task', value: task } }
}

export function statusOf({ id: taskId, contextId, status }: Task, metadata: Metadata | undefined): StreamResponse {
  return { payload: { $case: 'statusUpdate', value: { taskId, contextId, status, metadata } } }
}
