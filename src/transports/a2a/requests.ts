import { type Message, SendMessageRequest, TaskPushNotificationConfig } from '@a2a-js/sdk'
import { RequestMalformedError } from '@a2a-js/sdk/errors'

const longestId = 255
const mostReferences = 32

/** The SDK passes on the fields of a 0.3 request with whatever types they came in. Its codecs give them their own. */
function typed<Value>(codec: { toJSON(value: Value): unknown; fromJSON(json: unknown): Value }, value: Value): Value {
  try {
    return codec.fromJSON(codec.toJSON(value))
  } catch {
    throw new RequestMalformedError("A field of the request has the wrong type. Check it against A2A's schema.")
  }
}

export function isId(id: unknown): boolean {
  return typeof id === 'string' && id.length <= longestId
}

export function readSend(sent: SendMessageRequest): SendMessageRequest & { message: Message } {
  const { message, ...request } = typed(SendMessageRequest, sent)
  if (!message?.messageId || ![message.messageId, message.taskId, message.contextId].every(isId)) {
    throw new RequestMalformedError(`A message needs a messageId, and its ids have at most ${longestId} characters.`)
  }
  if (message.referenceTaskIds.length > mostReferences || !message.referenceTaskIds.every(isId)) {
    throw new RequestMalformedError(`A message refers to at most ${mostReferences} tasks, by their ids.`)
  }
  if (message.parts.some(({ content }) => !content)) throw new RequestMalformedError('Each part needs content.')
  return { ...request, message }
}

export function readPushConfig(config: TaskPushNotificationConfig): TaskPushNotificationConfig {
  return typed(TaskPushNotificationConfig, config)
}
