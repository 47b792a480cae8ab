const loopback = ['localhost', '127.0.0.1', '[::1]']
/** A browser acts on these itself, so they name no application. */
const browsers = /^(about|blob|chrome.*|data|file|filesystem|ftp|https?|intent|javascript|vbscript|view-source|wss?):$/

/**
 * Why a secret may not be sent to `typed`, or nothing if it may. `apps` also allows an installed application's own
 * scheme, such as `cursor:`.
 */
export function faultOfDestination(typed: string, { apps }: { apps: boolean }): string | undefined {
  if (typed.length > 2000) return 'has more than 2000 characters'
  if (!URL.canParse(typed)) return 'is not a whole URL'
  const { protocol, hostname, username, password } = new URL(typed)
  if (username || password) return 'holds a user name'
  if (protocol === 'https:' || (protocol === 'http:' && loopback.includes(hostname))) return undefined
  if (apps && !browsers.test(protocol)) return undefined
  return `must be https, or http on localhost${apps ? ", or an application's own scheme" : ''}`
}

/** The part of a URL that says who gets it. A host in another script stays in punycode. */
export function placeOf(url: string): string {
  const { origin, protocol, host } = new URL(url)
  return origin === 'null' ? `${protocol}//${host}` : origin
}
