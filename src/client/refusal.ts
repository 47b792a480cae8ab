import { z } from 'zod'
import { Problem } from '../values/problem.js'
import { readJson } from './body.js'
import type { Call } from './call.js'
import type { Credential } from './delivery.js'
import { printable } from './printable.js'
import { type HttpQuote, quotesIn, reasonIn } from './wires/http.js'

const maxBytes = 64 * 1024
const standardMembers = ['type', 'title', 'status', 'code', 'detail']

const problemSchema = z.looseObject({
  type: z.string().startsWith('urn:scrip:problem:'),
  code: z.string().regex(/^\w{1,64}$/),
  detail: z.string(),
})

/** An answer, and why it refuses if it does. It stays readable. */
export interface Answer {
  readonly response: Response
  /** The refusal of a Scrip exchange itself, and not of a service behind it. */
  readonly problem: Problem | undefined
  /** Any seller's name for why it refused. */
  readonly reason: string | undefined
}

export async function readAnswer(response: Response, credential?: Credential): Promise<Answer> {
  if (response.status < 400) return { response, problem: undefined, reason: undefined }
  const body = await bodyOf(response)
  const problem = isProblem(response) ? toProblem(response.status, body) : undefined
  const reason = problem?.code ?? reasonIn(response.headers, body, credential)
  return { response, problem, reason: reason && printable(reason) }
}

export async function problemOf(response: Response): Promise<Problem | undefined> {
  return (await readAnswer(response)).problem
}

/** What a 402 asks for, less what would take the place of a header of the caller's. */
export async function demandOf(call: Call, response: Response): Promise<HttpQuote[] | undefined> {
  if (response.status !== 402) return undefined
  return quotesIn(response.headers, await bodyOf(response))?.filter(({ header }) => !call.headers.has(header))
}

/** Such as `402 payment_used`. */
export function describeRefusal({ response, reason }: Answer): string {
  return `${response.status} ${reason ?? printable(response.statusText)}`.trim()
}

function isProblem({ headers }: Response): boolean {
  return headers.get('content-type')?.includes('application/problem+json') ?? false
}

async function bodyOf(response: Response): Promise<unknown> {
  if (isProblem(response)) return readJson(response.clone(), maxBytes)
  // x402 version 1 has its challenge in the body, which not every seller labels.
  return response.status === 402 ? readJson(response.clone(), maxBytes).catch(() => undefined) : undefined
}

function toProblem(status: number, body: unknown): Problem | undefined {
  const problem = problemSchema.safeParse(body).data
  if (!problem) return undefined
  const extra = Object.entries(problem).filter(([name]) => !standardMembers.includes(name))
  return new Problem(status, problem.code, printable(problem.detail), Object.fromEntries(extra))
}
