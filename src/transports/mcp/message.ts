import {
  CallToolRequestSchema,
  GetPromptRequestSchema,
  type JSONRPCMessage,
  JSONRPCMessageSchema,
  type JSONRPCRequest,
  ReadResourceRequestSchema,
} from '@modelcontextprotocol/sdk/types.js'
import { parseJson } from '../../values/json.js'
import { messageOf, Problem } from '../../values/problem.js'
import { credentialBytes, longestCredentials } from './in-band.js'
import { type Ask, codes, failure, type Outcome } from './wire.js'

/** One JSON-RPC message, or the reason why the text is not one. */
export function parseMessage(text: string): JSONRPCMessage {
  let json: unknown
  try {
    json = parseJson(text)
  } catch (error) {
    throw new Problem(400, 'parse_error', `The body cannot be read: ${messageOf(error)}.`)
  }
  if (Array.isArray(json)) throw new Problem(400, 'batch_refused', 'Batches are not taken. Send each request alone.')
  const { data } = JSONRPCMessageSchema.safeParse(json)
  if (data) return data
  throw new Problem(400, 'malformed_request', 'The body is not a JSON-RPC 2.0 message of MCP.')
}

/** What a request wants done. Any other method is refused, and any other parameter, such as `task`, is dropped. */
export function askOf(request: JSONRPCRequest): Ask | Outcome {
  const meta = request.params?._meta ?? {}
  const invalid = (wanted: string) => failure(codes.invalidParams, `${request.method} takes ${wanted}.`)
  if (credentialBytes(meta) > longestCredentials)
    return invalid(`a payment and an idempotency key of up to ${longestCredentials} bytes together`)
  switch (request.method) {
    case 'tools/call': {
      const params = CallToolRequestSchema.safeParse(request).data?.params
      return params
        ? { kind: 'tools', name: params.name, args: params.arguments, meta }
        : invalid('a name, and an object of arguments')
    }
    case 'prompts/get': {
      const params = GetPromptRequestSchema.safeParse(request).data?.params
      return params
        ? { kind: 'prompts', name: params.name, args: params.arguments, meta }
        : invalid('a name, and arguments that are text')
    }
    case 'resources/read': {
      const params = ReadResourceRequestSchema.safeParse(request).data?.params
      return params ? { kind: 'resources', name: params.uri, args: undefined, meta } : invalid('a uri')
    }
    default:
      return failure(codes.methodNotFound, 'This server only lists and serves tools, resources and prompts.')
  }
}
