import { disposableEmailBlocklistSet } from 'disposable-email-domains-js'
import { getDomain, parse } from 'tldts'
import { freeProviders, isUnder, roles } from './lists.js'

const disposable: ReadonlySet<string> = disposableEmailBlocklistSet()
const asHostname = { extractHostname: false, validateHostname: false }

export function isDisposable(domain: string): boolean {
  return !freeProviders.has(domain) && isUnder(domain, disposable)
}

export function isRole(local: string): boolean {
  const tag = local.indexOf('+')
  return roles.has((tag < 0 ? local : local.slice(0, tag)).toLowerCase())
}

/** `.test` and `.example` are in no registry, but a private DNS server may answer for them, so DNS decides. */
export function standingOfTld(domain: string): 'delegated' | 'reserved' | 'unknown' {
  if (parse(domain, asHostname).isIcann) return 'delegated'
  return /\.(?:test|example)$/.test(domain) ? 'reserved' : 'unknown'
}

/** The name that was bought from a registrar: `example.co.uk` for `mail.example.co.uk`. */
export function registeredName(domain: string): string | undefined {
  return getDomain(domain, asHostname) ?? undefined
}

export function tldOf(domain: string): string {
  return domain.slice(domain.lastIndexOf('.') + 1)
}
