import { once } from 'node:events'
import { createServer as createHttpServer } from 'node:http'
import { createServer as createHttpsServer } from 'node:https'
import { type AddressInfo, connect, type Server, type Socket } from 'node:net'
import type { CheckerOptions } from '../../src/validator/checks/index.js'
import { createAuthority } from './internet-certificates.js'
import { dnsServer, rdap, type Seen, sites, smtpServer, whoisServer } from './internet-servers.js'
import { addresses, defaultZone, type Host } from './internet-zone.js'

export { addresses, healthy } from './internet-zone.js'

export interface Internet {
  /** Every name that exists. Set more at any time, as in `zone.set('new.com', { ...healthy, ageDays: 2 })`. */
  readonly zone: Map<string, Host>
  readonly seen: Seen
  /** For `createChecker`. The SMTP probe is off. */
  readonly options: CheckerOptions
  /** The same for another process, which reaches the dialer as a proxy. */
  readonly env: Record<string, string>
  /** As `127.0.0.1:PORT`. */
  readonly dnsServer: string
  stop(): Promise<void>
}

/**
 * Real DNS, HTTP, TLS, RDAP, WHOIS and SMTP servers on loopback, and a dialer that reaches nothing else.
 * `internet-zone.ts` lists the names, and `sites` in `internet-servers.ts` the pages. A webhook to
 * `https://hooks.example.com/` lands in `seen.http`.
 */
export async function startInternet(): Promise<Internet> {
  const zone = defaultZone()
  const seen: Seen = { dns: [], dialed: [], refused: [], http: [], rdap: [], whois: [], smtp: [] }
  const authority = createAuthority()
  const servers: Server[] = []
  const sockets = new Set<Socket>()
  const track = (socket: Socket) => sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)))

  async function listen(server: Server): Promise<number> {
    servers.push(server.on('connection', track))
    await once(server.listen(0, '127.0.0.1'), 'listening')
    return (server.address() as AddressInfo).port
  }
  const tls: Parameters<typeof createHttpsServer>[0] = {
    SNICallback: (name, done) => done(null, authority.contextFor(name, zone.get(name)?.tls)),
  }
  const http = await listen(createHttpServer(sites(zone, seen)))
  const smtp = await listen(smtpServer(zone, seen))
  const ports = new Map([
    [`${addresses.web}:80`, http],
    [`${addresses.web}:8080`, http],
    [`${addresses.web}:443`, await listen(createHttpsServer(tls, sites(zone, seen)))],
    [`${addresses.registry}:443`, await listen(createHttpsServer(tls, rdap(zone, seen)))],
    [`${addresses.registry}:43`, await listen(whoisServer(zone, seen))],
    ...[addresses.mail, addresses.listed, addresses.unanswered].map((address) => [`${address}:25`, smtp] as const),
  ])

  async function dial(endpoint: string, signal?: AbortSignal): Promise<Socket> {
    const isKnown = Object.values(addresses).some((address) => endpoint.startsWith(`${address}:`))
    seen[isKnown ? 'dialed' : 'refused'].push(endpoint)
    const port = ports.get(endpoint)
    if (!port) throw Object.assign(new Error(`Nothing listens at ${endpoint}`), { code: 'ECONNREFUSED' })
    const socket = connect({ host: '127.0.0.1', port, signal, noDelay: true })
    await once(socket, 'connect')
    return socket
  }
  const proxy = createHttpServer().on('connect', ({ url = '' }, client) =>
    dial(url).then(
      (server) => {
        track(server)
        client.on('close', () => server.destroy()).write('HTTP/1.1 200 OK\r\n\r\n')
        client.pipe(server).pipe(client)
      },
      () => client.end('HTTP/1.1 502 Bad Gateway\r\n\r\n'),
    ),
  )
  const proxyPort = await listen(proxy)
  const dns = dnsServer(zone, seen)
  await dns.listen(0, '127.0.0.1')
  const dnsAt = `127.0.0.1:${dns.address().port}`
  const names = {
    dnsbl: 'dnsbl.example.net',
    bootstrap: 'https://rdap.example.net/dns.json',
    whois: 'whois.example.net',
  }

  return {
    zone,
    seen,
    dnsServer: dnsAt,
    options: {
      dnsServers: [dnsAt],
      dnsblZones: [names.dnsbl],
      rdapBootstrapUrl: names.bootstrap,
      whoisServer: names.whois,
      trustedCas: [authority.pem],
      dialer: (address, port, signal) => dial(`${address}:${port}`, signal),
    },
    env: {
      VALIDATOR_DNS_SERVERS: dnsAt,
      VALIDATOR_DNSBL_ZONES: names.dnsbl,
      VALIDATOR_RDAP_BOOTSTRAP_URL: names.bootstrap,
      VALIDATOR_WHOIS_SERVER: names.whois,
      VALIDATOR_CA_FILE: authority.file,
      VALIDATOR_PROXY_URL: `http://127.0.0.1:${proxyPort}`,
    },
    async stop() {
      const closed = [dns, ...servers].map((server) => new Promise<unknown>((done) => server.close(() => done(null))))
      for (const socket of sockets) socket.destroy()
      await Promise.all(closed)
      authority.remove()
    },
  }
}
