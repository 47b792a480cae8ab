import { once } from 'node:events'
import { type Specs, specs } from '../../api/management/specs.js'
import { parseDuration } from '../../values/duration.js'
import { InputError, messageOf, Problem } from '../../values/problem.js'
import { print } from '../output.js'
import { describe } from './text.js'

interface Options {
  readonly url: string
  readonly json?: boolean
  readonly idempotencyKey?: string
  readonly [member: string]: unknown
}

/** A refund waits for the chain, and an export for its reader. */
const longestWait = 3_600_000

/** Calls a management route with a command's arguments and options, and prints its answer. */
export async function run(route: keyof Specs, named: Record<string, string>, options: Options): Promise<void> {
  const { url, json, idempotencyKey, ...given } = options
  const token = process.env.SCRIP_ADMIN_TOKEN?.trim()
  if (!token || !/^[!-~]+$/.test(token)) throw new InputError("Set SCRIP_ADMIN_TOKEN to the exchange's admin token.")
  if (!/^https?:/i.test(url) || !URL.canParse(url))
    throw new InputError('--url: write one such as http://127.0.0.1:4020')
  if (!/^[!-~]*$/.test(idempotencyKey ?? '')) throw new InputError('--idempotency-key: write visible ASCII characters.')

  const { method, path } = specs[route]
  const target = new URL(`/scrip${path.replace(/:(\w+)/g, (_, name) => segment(named[name]))}`, url)
  const members = [...Object.entries(named).filter(([name]) => !path.includes(`:${name}`)), ...Object.entries(given)]
  const values = members.map(([name, typed]) => [name, valueIn(route, name, typed)] as const)
  if (method === 'GET') for (const [name, value] of values) target.searchParams.set(name, String(value))
  const response = await fetch(target, {
    ...{ method, redirect: 'manual', signal: AbortSignal.timeout(longestWait) },
    headers: { authorization: `Bearer ${token}`, ...(idempotencyKey && { 'idempotency-key': idempotencyKey }) },
    body: 'body' in specs[route] ? JSON.stringify(Object.fromEntries(values)) : null,
  }).catch((error) => {
    throw new InputError(`${target.origin} did not answer (${messageOf(error.cause ?? error)}). Check --url.`)
  })

  if (response.ok && response.headers.get('content-type')?.startsWith('text/csv')) return copy(response)
  const answer = (await response.json().catch(() => undefined)) as { code?: string; detail?: string } | undefined
  if (answer && response.ok) return print({ json }, answer, json ? '' : describe(answer))
  if (answer?.code && answer.detail) throw new Problem(response.status, answer.code, answer.detail)
  throw new InputError(`${target.origin} answered ${response.status}, and not as an exchange does. Check --url.`)
}

/** Dots alone would lead to another route. */
function segment(typed = ''): string {
  if (/^\w[\w.-]*$/.test(typed)) return typed
  throw new InputError(`${JSON.stringify(typed)} is not an id. Copy one from a list.`)
}

function valueIn(route: keyof Specs, name: string, typed: unknown): unknown {
  if (typeof typed !== 'string') return typed
  try {
    if (name === 'duration') return Math.ceil(parseDuration(typed) / 1000)
    if (name === 'lowCredits') return /^\d+$/.test(typed) ? Number(typed) : typed
    if (name !== 'from' && name !== 'to' && !(name === 'since' && route === 'startAudit')) return typed
    if (/^\d{4}-/.test(typed)) return typed.includes('T') ? typed : `${typed}T00:00:00Z`
    return new Date(Date.now() - parseDuration(typed)).toISOString()
  } catch (error) {
    throw new InputError(`--${name} ${JSON.stringify(typed)}: ${messageOf(error)}`)
  }
}

async function copy({ body }: Response): Promise<void> {
  try {
    for await (const chunk of body ?? []) if (!process.stdout.write(chunk)) await once(process.stdout, 'drain')
  } catch (error) {
    throw new InputError(`The export was cut off (${messageOf(error)}), so it is incomplete. Run it again.`)
  }
}
