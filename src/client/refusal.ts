import { z } from 'zod'
import { Problem } from '../values/problem.js'
import { readJson } from './body.js'
import { printable } from './printable.js'
import { readWires } from './wires/index.js'

const maxBytes = 64 * 1024
const standardMembers = ['type', 'title', 'status', 'code', 'detail']

const problemSchema = z.looseObject({
  type: z.string().startsWith('urn:scrip:problem:'),
  code: z.string().regex(/^\w{1,64}$/),
  detail: z.string(),
})

/** The refusal of a Scrip exchange itself, and not of a service behind it. The answer stays readable. */
export async function problemOf(response: Response): Promise<Problem | undefined> {
  if (response.status < 400 || !response.headers.get('content-type')?.includes('application/problem+json')) return
  const problem = problemSchema.safeParse(await readJson(response.clone(), maxBytes)).data
  if (!problem) return undefined
  const { code, detail } = problem
  const extra = Object.entries(problem).filter(([name]) => !standardMembers.includes(name))
  return new Problem(response.status, code, printable(detail), Object.fromEntries(extra))
}

/** Any seller's name for why it refused. */
export function reasonOf(response: Response, problem: Problem | undefined): string | undefined {
  if (problem || response.status < 400) return problem?.code
  const reason = readWires((wire) => wire.reason(response))
  return reason ? printable(reason) : undefined
}

/** Such as `402 payment_used`. */
export function describeRefusal(response: Response, problem: Problem | undefined): string {
  return `${response.status} ${reasonOf(response, problem) ?? printable(response.statusText)}`.trim()
}
