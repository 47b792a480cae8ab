import { isIPv4, isIPv6 } from 'node:net'
import { domainToASCII } from 'node:url'

export interface Mailbox {
  readonly local: string
  /** In lower-case ASCII, or an address literal in its brackets. */
  readonly domain: string
}

export interface Fault {
  readonly fault: string
}

// RFC 6531 admits anything past ASCII. Invisible characters and U+FFFD are left out, since they come only from damage.
const wide = String.raw`[^\0-\x7f\p{C}\p{Z}\ufffd]`
const atom = String.raw`(?:[\w!#$%&'*+/=?^\x60{|}~-]|${wide})+`
const dotString = new RegExp(String.raw`^${atom}(?:\.${atom})*$`, 'u')
const quotedString = new RegExp(String.raw`^"(?:[ !#-\[\]-~]|\\[ -~]|${wide})*"$`, 'u')
const asciiName = /^[a-z\d.-]+$/i
const wideName = /^[a-z\d.\u0080-\uffff-]+$/i
const badLabel = /^[.-]|[.-]$|\.[.-]|-\./
const longLabel = /[^.]{64}/
const numericEnd = /(?:^|\.)\d+$/
const tooLong = { fault: 'The address is longer than 254 bytes' }

/** Reads the `Mailbox` of RFC 5321 and RFC 6531. Spaces around it are dropped, but not line ends. */
export function parseMailbox(text: string): Mailbox | Fault {
  if (text.length > 1000) return tooLong
  const address = /^[ \t\u00a0]|[ \t\u00a0]$/.test(text) ? text.replace(/^[ \t\u00a0]+|[ \t\u00a0]+$/g, '') : text
  const at = address.lastIndexOf('@')
  if (at < 0) return { fault: 'The address has no @' }
  if (at === 0) return { fault: 'There is nothing before the @' }
  const local = address.slice(0, at)
  if (!dotString.test(local) && !quotedString.test(local)) return { fault: localFault(local) }
  const localBytes = Buffer.byteLength(local)
  if (localBytes > 64) return { fault: 'The part before the @ is longer than 64 bytes' }

  const rest = address.slice(at + 1)
  const domain = rest.startsWith('[') ? parseLiteral(rest) : parseDomain(rest)
  if (typeof domain !== 'string') return domain
  return localBytes + 1 + domain.length > 254 ? tooLong : { local, domain }
}

/** The name in lower-case ASCII. */
export function parseDomain(text: string): string | Fault {
  if (text === '') return { fault: 'The domain is missing' }
  let name = text.toLowerCase()
  if (!asciiName.test(text)) {
    name = wideName.test(text) ? domainToASCII(text) : ''
    if (!asciiName.test(name)) return { fault: 'The domain may hold only letters, digits, hyphens and dots' }
  }
  if (name.length > 253) return { fault: 'The domain is longer than 253 bytes' }
  if (badLabel.test(name)) return { fault: 'A part of the domain is empty, or starts or ends with a hyphen' }
  if (name.length > 63 && longLabel.test(name)) return { fault: 'A part of the domain is longer than 63 bytes' }
  if (numericEnd.test(name)) return { fault: 'The domain ends in a number. An IP address goes in square brackets' }
  return name
}

/** The IP address in a domain such as `[192.0.2.1]` or `[IPv6:2001:db8::1]`. */
export function literalAddress(domain: string): string | undefined {
  const [, v6, v4] = /^\[(?:ipv6:([\da-f:.]+)|([\d.]+))\]$/i.exec(domain) ?? []
  if (v6 && isIPv6(v6)) return v6
  return v4 && isIPv4(v4) ? v4 : undefined
}

/** An absolute HTTP or HTTPS URL, with its scheme and slashes written out. */
export function parseUrl(text: string): URL | undefined {
  const trimmed = text.trim()
  if (trimmed.length > 8192 || !/^https?:\/\/[^/\\]/i.test(trimmed) || /\p{Cc}/u.test(trimmed)) return undefined
  const url = URL.parse(trimmed)
  return url && isWebUrl(url) ? url : undefined
}

export function isWebUrl({ protocol, hostname }: URL): boolean {
  if (protocol !== 'http:' && protocol !== 'https:') return false
  return hostname.startsWith('[') || (hostname.length <= 254 && /^(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?$/.test(hostname))
}

/** A URL's host with no brackets and no final dot. */
export function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$|\.$/g, '')
}

function parseLiteral(text: string): string | Fault {
  return literalAddress(text) ? text.toLowerCase() : { fault: 'The square brackets do not hold an IP address' }
}

function localFault(local: string): string {
  if (local.startsWith('"')) return 'The quoted part before the @ is not closed, or holds a forbidden character'
  if (local.includes('@')) return 'The address has more than one @'
  if (/^\.|\.\.|\.$/.test(local)) return 'The part before the @ starts or ends with a dot, or has two in a row'
  return 'The part before the @ holds a character that is forbidden or needs quotes'
}
