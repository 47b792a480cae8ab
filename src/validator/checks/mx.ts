import { isIP, isIPv4 } from 'node:net'
import { isPlainlyPrivate, isPublicAddress } from '../../index.js'
import type { Timed } from './cache.js'
import type { Dns } from './dns.js'
import { isUnder, parkingHosts } from './lists.js'
import type { EmailChecks, MxReason } from './results.js'
import { literalAddress } from './syntax.js'

export interface MailRoute {
  readonly check: EmailChecks['dns_mx']
  /** The hosts that can take mail, the preferred first, and their addresses. */
  readonly hosts: readonly string[]
  readonly addresses: readonly string[]
}

const mostHosts = 5
const mostListed = 4

export function noRoute(reason: MxReason | null, records: readonly string[] = []): MailRoute {
  const skipped = reason === null || reason === 'lookup_failed'
  return { check: { passed: skipped ? null : false, records, reason, skipped }, hosts: [], addresses: [] }
}

/** Where a domain's mail goes, by RFC 5321 section 5 and RFC 7505. */
export async function findRoute(dns: Dns, domain: string): Promise<Timed<MailRoute>> {
  const literal = literalAddress(domain)
  if (literal) return routeThrough(dns, [literal], [], Number.POSITIVE_INFINITY)
  const { value: answer, until } = await dns.query(domain, 'MX')
  if (!answer) return { value: noRoute('lookup_failed'), until }
  if (!answer.exists) return { value: noRoute('domain_not_found'), until }
  if (answer.records.length === 0) return routeThrough(dns, [domain], [], until)

  const records = hostsByPriority(answer.records)
  if (records.length === 0) return { value: noRoute('null_mx'), until }
  const isParked = !parkingHosts.has(domain) && records.every((host) => isUnder(host, parkingHosts))
  if (isParked) return { value: noRoute('parked_domain', records), until }
  return routeThrough(dns, records.slice(0, mostHosts), records, until)
}

function hostsByPriority(records: readonly string[]): string[] {
  const hosts = records
    .map((record) => record.toLowerCase().split(' '))
    .map(([priority, host = '']) => ({ priority: Number(priority), host: host.replace(/\.$/, '') }))
    .sort((a, b) => a.priority - b.priority || a.host.localeCompare(b.host))
  return [...new Set(hosts.map(({ host }) => host))].filter((host) => host !== '')
}

async function routeThrough(dns: Dns, hosts: string[], records: string[], latest: number): Promise<Timed<MailRoute>> {
  const found = await Promise.all(hosts.map(async (host) => ({ host, ...(await addressesOf(dns, host)) })))
  const until = Math.min(latest, ...found.map((each) => each.until))
  const usable = found.filter(({ value }) => value?.length && value.every(isPublicAddress))
  const isImplicit = records.length === 0
  if (usable.length > 0) {
    const check = { passed: true, records, reason: isImplicit ? ('implicit_mx' as const) : null, skipped: false }
    const addresses = usable.flatMap(({ value }) => value ?? [])
    return { value: { check, hosts: usable.map(({ host }) => host), addresses }, until }
  }
  if (found.some(({ value }) => !value) || records.length > hosts.length) {
    return { value: noRoute('lookup_failed', records), until }
  }
  if (found.some(({ value }) => value?.length)) return { value: noRoute('private_address', records), until }
  return { value: noRoute(isImplicit ? 'no_records' : 'mx_unresolvable', records), until }
}

function addressesOf(dns: Dns, host: string): Promise<Timed<readonly string[] | undefined>> {
  if (!isIP(host) && !isPlainlyPrivate(host)) return dns.addresses(host)
  return Promise.resolve({ value: [isIP(host) ? host : '127.0.0.1'], until: Number.POSITIVE_INFINITY })
}

export interface Listing {
  readonly check: EmailChecks['dnsbl']
  readonly hasFailed: boolean
}

export const notAsked: Listing = { check: { passed: null, listed_on: [], skipped: true }, hasFailed: false }

/** Asks each blocklist about the mail hosts' IPv4 addresses, by RFC 5782. */
export async function findListing(dns: Dns, zones: readonly string[], route: MailRoute): Promise<Timed<Listing>> {
  const addresses = [...new Set(route.addresses.filter(isIPv4))].slice(0, mostListed)
  const answers = await Promise.all(
    zones.flatMap((zone) =>
      addresses.map(async (address) => {
        const { value, until } = await dns.query(`${address.split('.').reverse().join('.')}.${zone}`, 'A')
        return { zone, until, meanings: value ? value.records.map((code) => meaningOf(code, zone)) : ['error'] }
      }),
    ),
  )
  const until = Math.min(...answers.map((answer) => answer.until))
  if (answers.length === 0) return { value: notAsked, until }
  const listed = [...new Set(answers.filter(({ meanings }) => meanings.includes('listed')).map(({ zone }) => zone))]
  const hasFailed = listed.length === 0 && answers.some(({ meanings }) => meanings.includes('error'))
  const check = hasFailed ? notAsked.check : { passed: listed.length === 0, listed_on: listed, skipped: false }
  return { value: { check, hasFailed }, until }
}

function meaningOf(code: string, zone: string): 'listed' | 'clear' | 'error' {
  // Lists refuse a query with these codes, and a resolver that invents answers gives one outside 127/8.
  if (!code.startsWith('127.') || code.startsWith('127.255.255.') || code === '127.0.0.1') return 'error'
  // Spamhaus's policy list names addresses that should not send mail, which says nothing of taking it.
  return zone.includes('spamhaus') && /^127\.0\.0\.1[01]$/.test(code) ? 'clear' : 'listed'
}
