import type { Socket } from 'node:net'

/** An `MX` record's value is its priority and host, as in `10 mx.example.com`, or `0 .` for a null MX. */
export interface DnsAnswer {
  readonly records: readonly string[]
  /** False when the name does not exist at all. */
  readonly exists: boolean
  readonly ttlSeconds?: number | undefined
}

/** Rejects when the answer is unknown: SERVFAIL, REFUSED or a timeout. */
export type Resolver = (name: string, type: 'A' | 'AAAA' | 'MX') => Promise<DnsAnswer>

/** Opens a TCP connection to an address that has been checked. */
export type Dialer = (address: string, port: number, signal: AbortSignal) => Promise<Socket>

export interface CheckerOptions {
  /** Such as `127.0.0.1:5353`. The system's by default. */
  readonly dnsServers?: readonly string[]
  /** An empty list turns the check off. */
  readonly dnsblZones?: readonly string[]
  /** The list of each top-level domain's RDAP server, IANA's by default. `false` turns RDAP off. */
  readonly rdapBootstrapUrl?: string | false
  /** One RDAP server for every domain, in place of the list. */
  readonly rdapUrl?: string
  /** `host` or `host:port` of the first WHOIS server to ask, IANA's by default. `false` turns WHOIS off. */
  readonly whoisServer?: string | false
  /** PEM certificates to trust beside Node's own. */
  readonly trustedCas?: readonly string[]
  readonly dnsTimeoutMs?: number
  /** For one HTTP request, TLS handshake, WHOIS query or SMTP conversation. */
  readonly timeoutMs?: number
  /** Turns the SMTP probe on. */
  readonly smtp?: { readonly helo: string; readonly from: string; readonly port?: number }
  /** The most connections at once, and the most DNS queries. */
  readonly concurrency?: number
  readonly perHost?: number
  /** The most entries in each cache. */
  readonly cacheSize?: number
  /** Private endpoints, as `10.0.0.5:8080`, that may be connected to all the same. */
  readonly allowedEndpoints?: readonly string[]
  /** An HTTP proxy, which is asked to `CONNECT` to each checked address. */
  readonly proxyUrl?: string
  readonly clock?: () => number
  readonly resolver?: Resolver
  readonly dialer?: Dialer
  /** Told of each lookup that failed. It is given a domain, never an email address or a URL. */
  readonly onLookupFailure?: (failure: { check: 'dns' | 'rdap' | 'whois' | 'smtp'; host: string }) => void
}

const defaults = {
  dnsblZones: ['zen.spamhaus.org', 'bl.spamcop.net'],
  rdapBootstrapUrl: 'https://data.iana.org/rdap/dns.json',
  whoisServer: 'whois.iana.org',
  dnsTimeoutMs: 2000,
  timeoutMs: 8000,
  concurrency: 64,
  perHost: 4,
  cacheSize: 50_000,
  clock: Date.now,
} satisfies CheckerOptions

export type Settings = CheckerOptions & Required<Pick<CheckerOptions, keyof typeof defaults>>

export function settingsOf(options: CheckerOptions): Settings {
  return { ...defaults, ...Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)) }
}
