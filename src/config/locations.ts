import { isIP, isIPv4, isIPv6 } from 'node:net'
import { InputError } from '../values/problem.js'
import { parseRoute } from '../values/route.js'
import type { Config } from './config.js'

export function parseListen(text: string): Config['listen'] {
  const [, ipv6, name, port] = /^(?:\[(.+)\]:|([\w.-]+):)?(\d+)$/.exec(text) ?? []
  const badHost =
    (ipv6 !== undefined && !isIPv6(ipv6)) || (name !== undefined && /^[\d.]+$/.test(name) && !isIPv4(name))
  if (port === undefined || badHost) {
    throw new InputError('write a port, or a host and a port: 4020, 0.0.0.0:4020 or [::1]:4020')
  }
  if (Number(port) > 65_535) throw new InputError('write a port from 0 to 65535')
  return { host: ipv6 ?? name ?? '127.0.0.1', port: Number(port) }
}

export function parseHttpUrl(text: string): URL {
  if (!/^https?:\/\/[^/]/i.test(text)) throw new InputError('write a URL that starts with http:// or https://')
  // The URL parser would drop or escape these in silence.
  if (/[\s\\\p{Cc}\p{Cf}]/u.test(text)) throw new InputError('write one URL, with no spaces or backslashes')
  if (!URL.canParse(text)) throw new InputError('it is not a valid URL: check its host and port')
  return new URL(text)
}

export function parseUpstream(text: string): URL {
  const url = parseHttpUrl(text)
  if (url.username || url.password) throw new InputError('move the user and password to an Authorization in headers')
  if (/[?#]/.test(text)) throw new InputError('remove the ? or # and what follows; an API key can go in headers')
  return url
}

export function parseOrigin(text: string): string {
  const url = parseHttpUrl(text)
  if (url.href !== `${url.origin}/` || /[*,]/.test(url.host)) {
    throw new InputError('write an origin alone, such as https://api.example.com, with no path, wildcard or password')
  }
  return url.origin
}

/** A `postgres://` URL, or a path that may still be relative. */
export function parseDatabase(text: string): string {
  if (/^postgres(ql)?:\/\//i.test(text)) {
    // The host is left out when a socket is named in the query.
    if (text.includes('#') || !URL.canParse(text.replace('@/', '@localhost/'))) {
      throw new InputError('it is not a valid URL: check its port, and percent-encode any / ? or # in its password')
    }
    return text.replace(/^\w+/, 'postgres')
  }
  if (text === ':memory:') throw new InputError('the books must outlive the process: write a file, such as ./scrip.db')
  if (text.startsWith('~')) throw new InputError(`only a shell reads ~: write \${HOME} in its place`)
  if (/^$|^[a-z][\w+.-]+[:=]|[/\\]$|\p{Cc}/iu.test(text)) {
    throw new InputError('write the path of a file, such as ./scrip.db, or a URL that starts with postgres://')
  }
  return text
}

export function parseProxy(text: string): string {
  const [, address = '', prefix = '0'] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? []
  if (!isIP(address) || Number(prefix) > (isIPv4(address) ? 32 : 128)) {
    throw new InputError('write an IP address or a CIDR range, such as 10.0.0.0/8')
  }
  return text
}

export function parseMount(text: string): string {
  if (!/^\/[^\s\p{Cf}]*$/u.test(text)) throw new InputError('write a path that starts with /, such as /weather')
  const { path, segments } = parseRoute(text)
  if (segments.some(({ kind }) => kind !== 'literal'))
    throw new InputError('a mount is a fixed path: move :name and * to the routes')
  return path
}
