import type { IncomingMessage } from 'node:http'
import type { ClientAddresses } from '../http/client-address.js'

/** Where a request says that it was sent. It goes into headers, so a `Host` that is not a host is not believed. */
export function originOf(request: IncomingMessage, addresses: ClientAddresses): string {
  const { host = '', 'x-forwarded-proto': protocol } = request.headers
  const secure = 'encrypted' in request.socket || (protocol === 'https' && addresses.viaTrustedProxy(request))
  return `${secure ? 'https' : 'http'}://${/^[\w.:[\]-]{1,260}$/.test(host) ? host : 'localhost'}`
}
