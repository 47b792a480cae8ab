// JavaScript, so that a spawned `node` can load it with no loader.
import { BlockList, isIP } from 'node:net'

/**
 * Whether `host` is `localhost` or a loopback address.
 * @param {string} host
 */
export function isLoopback(host) {
  const family = isIP(host)
  if (family === 0) return host.toLowerCase() === 'localhost'
  const loopback = new BlockList()
  loopback.addSubnet('127.0.0.0', 8)
  loopback.addAddress('::1', 'ipv6')
  return loopback.check(host, family === 4 ? 'ipv4' : 'ipv6')
}

/**
 * Makes `connect` throw for any host but loopback. TLS, HTTP, `fetch` and pg all dial through it.
 * @param {{ connect: Function }} socket `net.Socket.prototype`
 */
export function guardConnections(socket) {
  guard(socket, 'connect', (_socket, args) => {
    // Node's own callers pass their arguments as one array.
    const [first, second] = Array.isArray(args[0]) ? args[0] : args
    const options = typeof first === 'object' ? first : positional(first, second)
    const host = options.host || 'localhost'
    if (!options.path && !isLoopback(host)) refuse(`connect to ${host}`)
  })
}

/**
 * Makes lookups and queries throw, except through a resolver that a test pointed at its own server on loopback.
 * @param {{ lookup: Function, lookupService: Function, getServers(): string[], Resolver: Function }} dns `dns` or
 * `dns.promises`
 */
export function guardLookups(dns) {
  // The system's server may be on loopback too, but it asks others.
  const system = dns.getServers()
  /** @param {string} server */
  const isOwn = (server) =>
    !system.includes(server) && isLoopback(server.replace(/^\[(.*)\]:\d+$|^([\d.]+):\d+$/, '$1$2'))

  guard(dns, 'lookup', (_dns, [host]) => {
    // An address needs no query, and `listen` looks up whichever it is given.
    if (typeof host === 'string' && !isIP(host) && !isLoopback(host)) refuse(`look up ${host}`)
  })
  guard(dns, 'lookupService', (_dns, [address]) => {
    if (!isLoopback(String(address))) refuse(`look up ${address}`)
  })
  for (const query of Object.keys(dns).filter((name) => /^(resolve|reverse)/.test(name))) {
    guard(dns, query, (_dns, [name]) => refuse(`ask the system's DNS server about ${name}`))
    guard(dns.Resolver.prototype, query, (resolver, [name]) => {
      const servers = resolver.getServers()
      if (!servers.every(isOwn)) refuse(`ask ${servers.join(', ')} about ${name}`)
    })
  }
}

/**
 * @param {number | string} portOrPath
 * @param {unknown} host
 */
function positional(portOrPath, host) {
  return Number.isNaN(Number(portOrPath)) ? { path: portOrPath } : { host: typeof host === 'string' ? host : undefined }
}

/**
 * Runs `check` before each call of a method.
 * @param {object} owner
 * @param {string} method
 * @param {(self: { getServers(): string[] }, args: unknown[]) => void} check
 */
function guard(owner, method, check) {
  const guarded = new Proxy(Reflect.get(owner, method), {
    apply(original, self, args) {
      check(self, args)
      return Reflect.apply(original, self, args)
    },
  })
  Reflect.set(owner, method, guarded)
}

/** @param {string} attempt */
function refuse(attempt) {
  throw new Error(`Tests stay on loopback, so this one may not ${attempt}. Pass the URL of a server that it started.`)
}
