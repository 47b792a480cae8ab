import { isPlainlyPrivate } from '../../index.js'
import { isDisposable, standingOfTld } from './names.js'
import type { Classified } from './results.js'
import { riskFlags } from './risk.js'
import { hostOf, parseMailbox, parseUrl } from './syntax.js'
import { findTypo } from './typo.js'

export function itemType(item: string): 'email' | 'url' | 'unknown' {
  if (/^\s*https?:\/\//i.test(item)) return 'url'
  return item.includes('@') ? 'email' : 'unknown'
}

/** Uses no network. For an item that is `obviously_invalid`, the full check uses none either. */
export function classifyEmail(item: string): Classified {
  const mailbox = parseMailbox(item)
  if ('fault' in mailbox) return { item, classification: 'obviously_invalid', reason: 'syntax_invalid' }
  const { domain } = mailbox
  const flaw = flawIn(domain)
  if (flaw) return { item, classification: 'obviously_invalid', reason: flaw }
  if (domain.startsWith('[')) return { item, classification: 'needs_check', reason: 'ip_address_host' }
  if (findTypo(domain)) return { item, classification: 'needs_check', reason: 'possible_typo' }
  if (standingOfTld(domain) === 'reserved') return { item, classification: 'needs_check', reason: 'reserved_tld' }
  if (!domain.includes('.')) return { item, classification: 'needs_check', reason: 'dotless_domain' }
  return { item, classification: 'looks_good', reason: 'passed_local_checks' }
}

/** Uses no network. For an item that is `obviously_invalid`, the full check uses none either. */
export function classifyUrl(item: string): Classified {
  const url = parseUrl(item)
  if (!url) {
    const reason = itemType(item) === 'url' ? 'invalid_url_format' : 'missing_scheme'
    return { item, classification: 'obviously_invalid', reason }
  }
  const reason = doubtAbout(url)
  if (reason) return { item, classification: 'needs_check', reason }
  return { item, classification: 'looks_good', reason: 'passed_local_checks' }
}

/** Whether an item is classified as `obviously_invalid`, without the time that finding its doubts would take. */
export function isObviouslyInvalid(kind: 'email' | 'url', item: string): boolean {
  if (kind === 'url') return !parseUrl(item)
  const mailbox = parseMailbox(item)
  return 'fault' in mailbox || flawIn(mailbox.domain) !== undefined
}

function flawIn(domain: string): string | undefined {
  if (domain.startsWith('[')) return undefined
  if (isDisposable(domain)) return 'disposable_domain'
  return standingOfTld(domain) === 'unknown' ? 'unknown_tld' : undefined
}

function doubtAbout(url: URL): string | undefined {
  const [gravest] = riskFlags([url])
  if (gravest) return gravest
  if (isPlainlyPrivate(url.hostname)) return 'private_address'
  const standing = standingOfTld(hostOf(url))
  return standing === 'delegated' ? undefined : `${standing}_tld`
}
