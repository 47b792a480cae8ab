import type { IncomingMessage } from 'node:http'
import { BlockList, isIP } from 'node:net'

/** Finds who really sent a request, believing `X-Forwarded-For` only as far as it was written by trusted proxies. */
export class ClientAddresses {
  readonly #trusted: BlockList | undefined

  constructor(trustedProxies: readonly string[]) {
    if (trustedProxies.length === 0) return
    this.#trusted = new BlockList()
    for (const range of trustedProxies) {
      const [address = '', bits] = range.split('/')
      if (bits === undefined) this.#trusted.addAddress(address, familyOf(address))
      else this.#trusted.addSubnet(address, Number(bits), familyOf(address))
    }
  }

  of(request: IncomingMessage): string {
    let address = plain(request.socket.remoteAddress ?? '')
    if (!this.#trusted) return address
    const hops = String(request.headers['x-forwarded-for'] ?? '').split(',')
    while (this.#trusts(address)) {
      const earlier = plain(hops.pop()?.trim() ?? '')
      if (!isIP(earlier)) break
      address = earlier
    }
    return address
  }

  viaTrustedProxy(request: IncomingMessage): boolean {
    return this.#trusted !== undefined && this.#trusts(plain(request.socket.remoteAddress ?? ''))
  }

  #trusts(address: string): boolean {
    return isIP(address) !== 0 && (this.#trusted?.check(address, familyOf(address)) ?? false)
  }
}

/** One party usually has a whole IPv6 /64, so that is what a limit applies to. */
export function networkOf(address: string): string {
  if (!address.includes(':')) return address
  const [head = [], tail] = address.split('::').map((part) => (part ? part.split(':') : []))
  const groups = tail
    ? [...head, ...Array<string>(Math.max(0, 8 - head.length - tail.length)).fill('0'), ...tail]
    : head
  return groups
    .slice(0, 4)
    .map((group) => Number.parseInt(group, 16).toString(16))
    .join(':')
}

/** Without the port that some proxies add, and without the IPv6 dress of an IPv4 address. */
function plain(address: string): string {
  if (!address.includes(':')) return address
  return /^(?:::ffff:)?([\d.]+\.\d+)(?::\d+)?$/i.exec(address)?.[1] ?? /^\[(.*)\]/.exec(address)?.[1] ?? address
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return address.includes(':') ? 'ipv6' : 'ipv4'
}
