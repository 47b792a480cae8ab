import type { IncomingHttpHeaders } from 'node:http'
import type { HeaderValues } from '../../exchange/call.js'
import { readableRedirect, redirectStatuses, redirectStatusHeader } from '../../values/redirect.js'
import { uncached } from './receipt-headers.js'

/** The head to send. A redirect that was asked for in readable form must reach no cache, since it looks like a 200. */
export function headFor(request: IncomingHttpHeaders, status: number, headers: HeaderValues): [number, HeaderValues] {
  const [name, value] = readableRedirect
  if (request[name] !== value || !redirectStatuses.includes(status)) return [status, headers]
  return [200, { ...uncached(headers), [redirectStatusHeader]: String(status) }]
}
