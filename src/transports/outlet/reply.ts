import type { HeaderValues } from '../../exchange/call.js'
import type { Problem } from '../../values/problem.js'
import { withReceipt } from '../http/receipt-headers.js'
import type { Reply, Verdict } from './outlet.js'

/** A refusal as an HTTP answer. */
export function problemReply(problem: Problem, more: HeaderValues = {}): Reply {
  const { retryAfter } = problem.extra
  const headers = {
    ...more,
    ...(retryAfter !== undefined && { 'retry-after': String(retryAfter) }),
    'content-type': 'application/problem+json',
    'cache-control': 'no-store',
  }
  return { status: problem.status, headers, body: Buffer.from(JSON.stringify(problem)), problem }
}

/** What a handler's own headers say that its call cost. */
export function costsIn({ 'scrip-credits-used': used, 'scrip-cost': cost }: HeaderValues) {
  return {
    creditsUsed: typeof used === 'string' && /^\d{1,78}$/.test(used) ? BigInt(used) : undefined,
    cost: typeof cost === 'string' ? cost : undefined,
  }
}

/** A handler's headers as its buyer gets them. */
export function headersFor(headers: HeaderValues, verdict: Pick<Verdict, 'headers'>): HeaderValues {
  const own = Object.fromEntries(Object.entries(headers).filter(([name]) => !name.startsWith('scrip-')))
  const id = verdict.headers['scrip-receipt']
  return { ...(id ? withReceipt(own, { id: String(id) }) : own), ...verdict.headers }
}
