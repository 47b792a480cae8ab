import type { IncomingHttpHeaders, RequestListener } from 'node:http'
import { createRequire } from 'node:module'
import { createServer, type Server } from 'node:net'
import { text } from 'node:stream/consumers'
import { createUDPServer, Packet } from 'dns2'
import type { Host } from './internet-zone.js'

type Zone = ReadonlyMap<string, Host>

/** What the servers were asked, oldest first. */
export interface Seen {
  /** As `MX example.com`. */
  readonly dns: string[]
  /** As `93.184.216.10:443`. */
  readonly dialed: string[]
  /** What the dialer was asked for and does not know. It stays empty unless a guard is broken. */
  readonly refused: string[]
  readonly http: { method: string; host: string; path: string; headers: IncomingHttpHeaders; body: string }[]
  readonly rdap: string[]
  readonly whois: string[]
  readonly smtp: string[]
}

const registrar = 'Example Registrar, Inc.'
const createdOf = (ageDays: number) => new Date(Date.now() - ageDays * 86_400_000 - 1000).toISOString()

export function dnsServer(zone: Zone, seen: Seen) {
  const { A, AAAA, MX } = Packet.TYPE
  return createUDPServer((request, send) => {
    const { name = '', type = A } = request.questions[0] ?? {}
    seen.dns.push(`${type === MX ? 'MX' : type === A ? 'A' : 'AAAA'} ${name.toLowerCase()}`)
    const host = zone.get(name.toLowerCase())
    if (host?.dns === 'silent') return
    const response = Packet.createResponseFromRequest(request)
    response.header.ra = 1
    response.header.rcode = host ? (host.dns ? { SERVFAIL: 2, REFUSED: 5 }[host.dns] : 0) : 3
    const answer = (data: object) =>
      response.answers.unshift({ name, type, class: Packet.CLASS.IN, ttl: host?.ttl ?? 300, ...data } as never)
    if (host && !host.dns) {
      for (const address of (type === A ? host.a : type === AAAA ? host.aaaa : []) ?? []) answer({ address })
      for (const [index, exchange] of (type === MX ? (host.mx ?? []) : []).entries()) {
        answer(exchange === '.' ? { exchange: '', priority: 0 } : { exchange, priority: 10 * (index + 1) })
      }
    }
    send(response).catch(() => {})
  })
}

/** `/status/N`, `/hops/N`, `/redirect?to=URL`, `/loop`, `/no-head/N` and `/hang`. A shortener's pages lead to example.com. */
export function sites(zone: Zone, seen: Seen): RequestListener {
  return async (request, response) => {
    const { method = '', url: path = '', headers } = request
    const { hostname: host, pathname, searchParams } = new URL(`http://${headers.host}${path}`)
    seen.http.push({ method, host, path, headers, body: await text(request).catch(() => '') })
    const site = zone.get(host)?.site
    if (site) return site(request, response)
    const [, page, number] = pathname.split('/')
    const redirect = (location: string) => response.writeHead(302, { location }).end()
    if (host === 'bit.ly') return redirect('https://example.com/')
    if (page === 'redirect') return redirect(searchParams.get('to') ?? '/')
    if (page === 'loop') return redirect(number ? '/loop' : '/loop/back')
    if (page === 'hops' && Number(number) > 0) return redirect(`/hops/${Number(number) - 1}`)
    if (page === 'hang') return
    response.writeHead(page === 'status' || (page === 'no-head' && method === 'HEAD') ? Number(number) : 200).end('ok')
  }
}

export function rdap(zone: Zone, seen: Seen): RequestListener {
  return ({ url = '' }, response) => {
    if (url === '/dns.json') {
      const tlds = ['com', 'net', 'org', 'io', 'ly', 'test', 'example']
      return response.end(JSON.stringify({ version: '1.0', services: [[tlds, ['https://rdap.example.net/v1/']]] }))
    }
    const name = url.replace('/v1/domain/', '')
    seen.rdap.push(name)
    const host = zone.get(name)
    if (host?.referTo) return response.writeHead(302, { location: `http://${host.referTo}/` }).end()
    if (!host || (host.registry ?? 'rdap') !== 'rdap') return response.writeHead(404).end()
    const record = {
      objectClassName: 'domain',
      ldhName: name,
      events: host.ageDays === undefined ? [] : [{ eventAction: 'registration', eventDate: createdOf(host.ageDays) }],
      entities: [{ roles: ['registrar'], vcardArray: ['vcard', [['fn', {}, 'text', registrar]]] }],
    }
    response.setHeader('content-type', 'application/rdap+json').end(JSON.stringify(record))
  }
}

/** One server stands for the root, the registries and the registrar, which it is when asked a second time. */
export function whoisServer(zone: Zone, seen: Seen): Server {
  function answer(query: string, isSecond: boolean): string[] {
    if (!query.includes('.')) return [`domain: ${query}`, 'whois: whois.example.net', 'created: 1985-01-01']
    const host = zone.get(query)
    if (!host) return [`No match for "${query}".`]
    if (host.registry === 'down') return ['Too many queries. Try later.']
    const referTo = host.referTo ?? (host.registry === 'thin' && !isSecond ? 'registrar.example.net' : undefined)
    if (referTo) return [`Domain Name: ${query}`, `Registrar WHOIS Server: ${referTo}`]
    const created = host.ageDays === undefined ? [] : [`Creation Date: ${createdOf(host.ageDays)}`]
    return [`Domain Name: ${query}`, ...created, `Registrar: ${registrar}`]
  }
  return createServer((socket) =>
    socket.once('data', (data) => {
      const query = data.toString().trim()
      const isSecond = seen.whois.at(-1) === query
      seen.whois.push(query)
      socket.end(`${answer(query, isSecond).join('\r\n')}\r\n`)
    }),
  )
}

export function smtpServer(zone: Zone, seen: Seen): Server {
  const { SMTPServer } = createRequire(import.meta.url)('smtp-server')
  const smtp = new SMTPServer({
    disabledCommands: ['AUTH', 'STARTTLS', 'DATA'],
    disableReverseLookup: true,
    onRcptTo({ address }: { address: string }, _session: unknown, done: (error?: Error) => void) {
      seen.smtp.push(address)
      const [local = '', domain = ''] = address.split('@')
      const { mailboxes } = zone.get(domain) ?? {}
      const refuse = (responseCode: number, why: string) => done(Object.assign(new Error(why), { responseCode }))
      if (mailboxes && 'code' in mailboxes) return refuse(mailboxes.code, mailboxes.text)
      return !mailboxes || mailboxes.includes(local) ? done() : refuse(550, '5.1.1 No such user')
    },
  })
  return smtp.on('error', () => {}).server
}
