import { lookup } from 'node:dns/promises'
import { isIP } from 'node:net'
import ipaddr from 'ipaddr.js'
import './own-fetch.js'
import { buildConnector } from 'undici'
import { InputError } from './problem.js'

/** Every address of a host name. */
export type Resolve = (host: string) => Promise<readonly string[]>

export interface GuardOptions {
  /** Lets every address through. */
  readonly allowPrivate?: boolean | undefined
  readonly resolve?: Resolve | undefined
  /** Connects to `hostname`, which is an address that has been checked. `host` is the name that TLS verifies. */
  readonly dial?: buildConnector.connector | undefined
}

export class PrivateAddressError extends InputError {
  override readonly name = 'PrivateAddressError'

  constructor(host: string) {
    super(`${host} is, or resolves to, an address that is not public`)
  }
}

const mostTries = 4

/** False for loopback, private, link-local, shared, multicast and reserved addresses, and for what is no address. */
export function isPublicAddress(text: string): boolean {
  if (isIP(text) === 0 || !ipaddr.isValid(text)) return false
  const address = ipaddr.parse(text)
  // ipaddr.js calls all that it has no name for unicast, ::7f00:1 included. Only 2000::/3 is routed.
  return address.range() === 'unicast' && (address.kind() === 'ipv4' || address.match(ipaddr.parseCIDR('2000::/3')))
}

/** Whether a URL's host is seen not to be public with no look-up. It serves to refuse early, never to allow. */
export function isPlainlyPrivate(hostname: string): boolean {
  const host = bare(hostname)
  return isIP(host) === 0 ? /(^|\.)localhost\.?$/i.test(host) : !isPublicAddress(host)
}

/** The addresses that may be connected to for a host. One that is not public refuses them all. */
async function checkedAddresses(hostname: string, options: GuardOptions = {}): Promise<readonly string[]> {
  const { allowPrivate = false, resolve = systemResolve } = options
  const host = bare(hostname)
  const addresses = isIP(host) === 0 ? await resolve(host) : [host]
  if (addresses.length === 0) throw new Error(`${host} has no address`)
  if (!allowPrivate && !addresses.every(isPublicAddress)) throw new PrivateAddressError(host)
  return addresses
}

/**
 * undici's `connect`, for URLs that strangers give. Each connection resolves its name once and goes to an address
 * that was checked, so a name that changes its answer gains nothing.
 *
 * @example
 * const dispatcher = new Agent({ connect: guardedConnector({ allowPrivate: config.market.allowPrivateUrls }) })
 */
export function guardedConnector(options: GuardOptions = {}): buildConnector.connector {
  const { dial = buildConnector({}) } = options
  return (target, done) => {
    const attempt = ([hostname = '', ...others]: readonly string[]): void =>
      dial({ ...target, host: target.host ?? target.hostname, hostname }, (...result) =>
        result[0] && others.length > 0 ? attempt(others) : done(...result),
      )
    checkedAddresses(target.hostname, options)
      .then((addresses) => attempt(addresses.slice(0, mostTries)))
      .catch((error) => done(error, null))
  }
}

async function systemResolve(host: string): Promise<string[]> {
  return (await lookup(host, { all: true })).map(({ address }) => address)
}

function bare(hostname: string): string {
  return hostname.replace(/^\[(.*)\]$/, '$1')
}
