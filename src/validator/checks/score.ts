import type { EmailChecks, EmailResult } from './results.js'
import type { Typo } from './typo.js'

export type Verdict = Pick<EmailResult, 'recommended_action' | 'action_reason' | 'is_valid' | 'confidence_score'>

export interface Evidence {
  readonly checks: EmailChecks
  readonly typo: Typo | undefined
  /** Whether a lookup was tried and gave no answer. */
  readonly hasFailed: boolean
}

const weights = [
  ['syntax', 15],
  ['dns_mx', 35],
  ['dnsbl', 15],
  ['disposable', 15],
  ['domain_age', 20],
  ['smtp', 30],
] as const

/** The share of weight that passed among the checks that ran, held under the ceiling of the gravest finding. */
export function judgeEmail(evidence: Evidence): Verdict {
  const [recommended_action, action_reason, ceiling] = gravest(evidence)
  let ran = 0
  let passed = 0
  for (const [name, weight] of weights) {
    const outcome = evidence.checks[name].passed
    if (outcome !== null) ran += weight
    if (outcome) passed += weight
  }
  return {
    recommended_action,
    action_reason,
    is_valid: recommended_action === 'send' || recommended_action === 'review',
    confidence_score: Math.min(Math.round((100 * passed) / ran) / 100, ceiling),
  }
}

type Finding = [action: Verdict['recommended_action'], reason: Verdict['action_reason'], ceiling: number]

function gravest({ checks, typo, hasFailed }: Evidence): Finding {
  const { syntax, disposable, dns_mx: mx, dnsbl, smtp, domain_age: age } = checks
  if (!syntax.passed) return ['block', 'syntax_invalid', 0]
  if (disposable.is_disposable) return ['block', 'disposable_domain', 0.1]
  if (mx.reason === 'parked_domain') return ['skip', 'parked_domain', 0.2]
  if (mx.passed === false) return ['skip', 'no_mx_records', 0.2]
  if (dnsbl.passed === false) return ['block', 'dnsbl_listed', 0.4]
  if (smtp.passed === false) return ['skip', 'low_confidence', 0.2]
  const isDoubtful = mx.skipped || smtp.catch_all === true || (typo?.confidence ?? 0) >= 0.85
  if (age.passed === false) return ['review', 'young_domain', isDoubtful ? 0.6 : 1]
  if (isDoubtful) return ['review', 'medium_confidence', 0.6]
  if (hasFailed) return ['review', 'medium_confidence', 1]
  return ['send', 'all_checks_passed', mx.reason === 'implicit_mx' ? 0.8 : 1]
}
