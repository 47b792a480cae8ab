import type { IncomingMessage } from 'node:http'

/**
 * Whether a person opened this URL in a browser. `Accept` alone does not say so, since some HTTP libraries ask for
 * HTML by default. Over plain HTTP, browsers send `Sec-Fetch-Dest` only to this machine.
 */
export function isNavigation({ method, headers }: IncomingMessage): boolean {
  if (method !== 'GET' || !headers.accept?.includes('text/html')) return false
  const destination = headers['sec-fetch-dest']
  return destination ? destination === 'document' : headers['user-agent']?.startsWith('Mozilla/') === true
}
