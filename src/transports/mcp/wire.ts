import type { Result } from '@modelcontextprotocol/sdk/types.js'

export type Json = Record<string, unknown>

/** What can be sold, as the logical URL and the config name it. */
export type Kind = 'tools' | 'resources' | 'prompts'

export const bookNames = { tools: 'TOOL', resources: 'RESOURCE', prompts: 'PROMPT' } as const

/** A request for one tool, resource or prompt. `name` is a resource's URI. */
export interface Ask {
  readonly kind: Kind
  readonly name: string
  readonly args: Json | undefined
  readonly meta: Json
}

interface Failure {
  readonly code: number
  readonly message: string
  readonly data?: unknown
}

/** A JSON-RPC response, less its id. */
export type Outcome = { readonly result: Result } | { readonly error: Failure }

export const codes = {
  parseError: -32700,
  invalidRequest: -32600,
  methodNotFound: -32601,
  invalidParams: -32602,
  internalError: -32603,
  sessionNotFound: -32001,
  serverError: -32002,
  paymentRequired: -32003,
  mppRequired: -32042,
  mppRefused: -32043,
} as const

export function failure(code: number, message: string, data?: unknown): Outcome {
  return { error: { code, message, data } }
}

const reserved = /^(x402|org\.paymentauth|mppx|scrip|nevermined)[/.]|^progressToken$|\/related-task$/i

/** A `_meta` without what only the seller may read or write. Neither a buyer's nor a server's is passed on whole. */
export function foreignMeta(meta: Json | undefined): Json {
  return Object.fromEntries(Object.entries(meta ?? {}).filter(([name]) => !reserved.test(name)))
}
