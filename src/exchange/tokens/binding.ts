import { hash } from 'node:crypto'

/* What the verifier and an API must agree on. An API loads this file, so it imports nothing of the exchange. */

export const tokenHeader = 'ore-access-token'
export const tokenAlgorithm = 'EdDSA'
export const tokenType = 'scrip-token+jwt'

/** The claims that tie a token to one request. */
export interface Binding {
  readonly method: string
  readonly path: string
  readonly requestHash: string
}

/** `target` is the path and query as they are sent, and `bodySha256` is in lower-case hex. */
export function bindingOf(method: string, target: string, bodySha256: string): Binding {
  const mark = target.indexOf('?')
  const [path, query] = mark < 0 ? [target, ''] : [target.slice(0, mark), target.slice(mark + 1)]
  return { method, path, requestHash: hash('sha256', `${query}\n${bodySha256}`, 'hex') }
}

/** A service's `direct` URL, as a token's `aud` spells it. */
export function audienceOf({ origin, pathname }: URL): string {
  return origin + pathname.replace(/\/$/, '')
}
