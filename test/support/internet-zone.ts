import type { RequestListener } from 'node:http'

/** These only look public. The dialer maps them onto loopback, and nothing is ever sent to them. */
export const addresses = {
  web: '93.184.216.10',
  mail: '93.184.216.25',
  /** A mail host that the blocklist names. */
  listed: '93.184.216.66',
  /** A mail host about which the blocklist answers with an error code. */
  unanswered: '93.184.216.67',
  registry: '93.184.216.43',
  /** Refuses every connection. */
  closed: '93.184.216.99',
}

export interface Host {
  readonly a?: readonly string[]
  readonly aaaa?: readonly string[]
  /** Priorities are 10, 20 and so on, and the records are served in reverse. `['.']` is a null MX. */
  readonly mx?: readonly string[]
  readonly ttl?: number
  readonly dns?: 'SERVFAIL' | 'REFUSED' | 'silent'
  /** With none, the registries publish a record with no date. */
  readonly ageDays?: number
  /** `rdap` is known to both. `whois` fails at RDAP, `thin` is also referred to its registrar, and `down` fails at both. */
  readonly registry?: 'rdap' | 'whois' | 'thin' | 'down'
  /** Where RDAP redirects, and the server to which WHOIS refers. */
  readonly referTo?: string
  readonly tls?: 'valid' | 'expired' | 'self-signed' | 'wrong-name'
  /** Answers HTTP and HTTPS in place of the usual pages. */
  readonly site?: RequestListener
  /** The local parts that take mail, or the reply to every `RCPT TO`. With neither, all are taken. */
  readonly mailboxes?: readonly string[] | { readonly code: number; readonly text: string }
}

/** Ten years old, with mail, a site and a good certificate. */
export const healthy: Host = { a: [addresses.web], mx: ['mx.example.net'], ageDays: 3650 }

export function defaultZone(): Map<string, Host> {
  const ordinary = 'example.com example.org acme.io gmail.com outlook.com email.com mailinator.com gmal.com bit.ly'
  return new Map<string, Host>([
    ...ordinary.split(' ').map((name) => [name, healthy] as const),
    ['www.example.com', { a: [addresses.web] }],
    ['hooks.example.com', { a: [addresses.web] }],
    ['mx.example.net', { a: [addresses.mail] }],
    ['listed.example.net', { a: [addresses.listed] }],
    ['unanswered.example.net', { a: [addresses.unanswered] }],
    ['rdap.example.net', { a: [addresses.registry] }],
    ['whois.example.net', { a: [addresses.registry] }],
    ['registrar.example.net', { a: [addresses.registry] }],
    ['66.216.184.93.dnsbl.example.net', { a: ['127.0.0.2'] }],
    ['67.216.184.93.dnsbl.example.net', { a: ['127.255.255.254'] }],
    ['young.com', { ...healthy, ageDays: 3 }],
    ['listed.com', { ...healthy, mx: ['listed.example.net'] }],
    ['parked.org', { ...healthy, mx: ['mx.sedoparking.com'] }],
    ['null-mx.com', { ...healthy, mx: ['.'] }],
    ['no-mx.com', { ageDays: 3650 }],
    ['implicit.com', { a: [addresses.mail], ageDays: 3650 }],
    ['servfail.com', { ...healthy, dns: 'SERVFAIL' }],
    ['ageless.com', { ...healthy, registry: 'down' }],
    ['expired.com', { ...healthy, tls: 'expired' }],
    ['private.com', { a: ['127.0.0.1'], mx: ['private.com'], ageDays: 3650 }],
    ['closed.com', { ...healthy, a: [addresses.closed] }],
    ['strict.com', { ...healthy, mailboxes: ['ann'] }],
  ])
}
