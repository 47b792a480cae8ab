import type { Answer } from '../../exchange/call.js'
import { callerGone } from '../../exchange/charge.js'
import { elsewhere } from '../../exchange/tokens/remote-charges.js'
import { moneyIn } from '../../values/money.js'
import { Problem } from '../../values/problem.js'
import { keptHeaders } from '../tokens/wire.js'
import type { Report } from './outlet.js'

/** The answer of work that was done elsewhere. A failure is thrown, as the work would have. */
export function answerOf(report: Report): Answer {
  if (!('failure' in report)) {
    const { status, headers = {}, body = elsewhere, creditsUsed, cost } = report
    return { status, headers: keptHeaders(headers), body, cost: creditsUsed, price: moneyIn(cost) }
  }
  if (report.failure === 'gone') throw callerGone()
  throw report.failure === 'timeout'
    ? new Problem(504, 'upstream_timeout', 'The service did not answer in time. Nothing was charged: retry.')
    : new Problem(502, 'upstream_unreachable', 'The service gave no whole answer. Nothing was charged: retry.')
}

export function isGone(report: Report): boolean {
  return 'failure' in report ? report.failure === 'gone' : (report.gone ?? false)
}
