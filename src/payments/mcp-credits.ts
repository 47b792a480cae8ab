import type { Result } from '@modelcontextprotocol/sdk/types.js'
import type { Quote } from '../transports/mcp/shelf.js'
import type { Json } from '../transports/mcp/wire.js'
import { InputError } from '../values/problem.js'

export interface CreditsContext<Args = Json> {
  /** As the handler gets them. For a resource, its template's variables. */
  readonly args: Args
  /** What the handler returned. `length` counts the characters of its text and encoded data. */
  readonly result: Result & { readonly length: number }
}

export type CreditsFunction<Args = Json> = (context: CreditsContext<Args>) => bigint | number | Promise<bigint | number>

const defaultMaxCredits = 5n

/** The function is first asked without a result. If it reaches for one, the maximum is held and it is asked again. */
export async function quoteCredits(name: string, credits: CreditsFunction, args: Json, most?: bigint): Promise<Quote> {
  let readsResult = false
  const before = {
    args,
    get result(): never {
      readsResult = true
      throw new Error('There is no result yet.')
    },
  }
  const costOf = async (context: CreditsContext, max: bigint | undefined) => {
    const cost = wholeCredits(`The credits function of ${name} returned`, await credits(context))
    if (max === undefined || cost <= max) return cost
    process.emitWarning(`${name} cost ${cost} credits, but only ${max} are charged. Raise its maxCredits.`)
    return max
  }
  try {
    const cost = await costOf(before, most)
    if (!readsResult) return { credits: cost }
  } catch (error) {
    if (!readsResult) throw error
  }
  const max = most ?? defaultMaxCredits
  return { credits: { min: 0n, max }, creditsOf: (result) => costOf({ args, result: measured(result) }, max) }
}

export function wholeCredits(subject: string, value: unknown): bigint {
  const count = Number.isSafeInteger(value) ? BigInt(value as number) : value
  if (typeof count === 'bigint' && count >= 0n) return count
  throw new InputError(`${subject} ${String(value)}. Give a whole number of credits, such as 1n.`)
}

function measured(result: Result): CreditsContext['result'] {
  const { content, contents, messages } = result as Partial<Record<string, Json[]>>
  const parts = content ?? contents ?? messages?.map((message) => message.content as Json) ?? []
  const length = parts
    .map((part) => (part.resource as Json | undefined) ?? part)
    .reduce((total, { text, blob, data }) => total + String(text ?? blob ?? data ?? '').length, 0)
  return Object.defineProperty({ ...result, length }, 'length', { enumerable: false })
}
