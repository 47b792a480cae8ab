import { Resolver as NodeResolver } from 'node:dns/promises'
import { Cache, failureMs, type Timed } from './cache.js'
import { Limiter } from './limiter.js'
import type { DnsAnswer, Resolver, Settings } from './options.js'

type RecordType = Parameters<Resolver>[1]

/** Node reports no TTL for MX records or for negative answers, so those get `usual`. */
const seconds = { least: 60, usual: 300, most: 3600 }

/** Cached DNS. A value of `undefined` means that the lookup failed, and that nothing is known. */
export class Dns {
  readonly #node: NodeResolver
  readonly #answers: Cache<DnsAnswer | undefined>
  readonly #limiter: Limiter
  #isClosed = false

  constructor(private readonly settings: Settings) {
    this.#node = new NodeResolver({ timeout: settings.dnsTimeoutMs, tries: 2 })
    if (settings.dnsServers?.length) this.#node.setServers(settings.dnsServers)
    this.#answers = new Cache(settings.cacheSize, settings.clock)
    this.#limiter = new Limiter(settings.concurrency)
  }

  query(name: string, type: RecordType): Promise<Timed<DnsAnswer | undefined>> {
    return this.#answers.get(`${type} ${name}`, () => this.#limiter.run(() => this.#load(name, type)))
  }

  /** IPv4 first. If one family fails the other serves, since only the addresses given here are connected to. */
  async addresses(name: string): Promise<Timed<readonly string[] | undefined>> {
    const answers = await Promise.all([this.query(name, 'A'), this.query(name, 'AAAA')])
    const found = answers.flatMap(({ value }) => value?.records ?? [])
    const isUnknown = found.length === 0 && answers.some(({ value }) => !value)
    return { value: isUnknown ? undefined : found, until: Math.min(...answers.map(({ until }) => until)) }
  }

  close(): void {
    this.#isClosed = true
    this.#node.cancel()
  }

  async #load(name: string, type: RecordType): Promise<Timed<DnsAnswer | undefined>> {
    const { resolver, clock, onLookupFailure } = this.settings
    if (this.#isClosed) return { value: undefined, until: 0 }
    try {
      const value = await (resolver ? resolver(name, type) : ask(this.#node, name, type))
      const ttl = Math.min(Math.max(value.ttlSeconds ?? seconds.usual, seconds.least), seconds.most)
      return { value, until: clock() + ttl * 1000 }
    } catch {
      onLookupFailure?.({ check: 'dns', host: name })
      return { value: undefined, until: clock() + failureMs }
    }
  }
}

async function ask(node: NodeResolver, name: string, type: RecordType): Promise<DnsAnswer> {
  try {
    if (type === 'MX') {
      const found = await node.resolveMx(name)
      return { exists: true, records: found.map(({ priority, exchange }) => `${priority} ${exchange || '.'}`) }
    }
    const found = await (type === 'A' ? node.resolve4(name, { ttl: true }) : node.resolve6(name, { ttl: true }))
    const ttlSeconds = Math.min(...found.map(({ ttl }) => ttl))
    return { exists: true, records: found.map(({ address }) => address), ttlSeconds }
  } catch (error) {
    const code = codeOf(error)
    if (code === 'ENODATA' || code === 'ENOTFOUND') return { exists: code === 'ENODATA', records: [] }
    throw error
  }
}

export function codeOf(error: unknown): unknown {
  return error instanceof Error && 'code' in error ? error.code : undefined
}
