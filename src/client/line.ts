import { InputError } from '../values/problem.js'
import type { Fetch } from './call.js'

export interface LineOptions {
  /** Sends every request. The default is the global one. */
  readonly fetch?: Fetch | undefined
  /** How often one request may be sent again. The default is 3, or 10 while a paid answer may be waiting. */
  readonly retries?: number | undefined
}

/** How requests are sent. */
export interface Line extends LineOptions {
  readonly fetch: Fetch
}

/** A call that travels by another protocol, for which `via` stands in as HTTP. */
export interface Routed extends RequestInit {
  readonly via?: Fetch
}

const maxRetries = 100

export function readLine({ fetch = globalThis.fetch, retries }: LineOptions): Line {
  if (retries !== undefined && !(Number.isInteger(retries) && retries >= 0 && retries <= maxRetries)) {
    throw new InputError(`retries ${retries}: write a whole number from 0 to ${maxRetries}`)
  }
  // A browser's fetch refuses to be called as a method of another object.
  return { fetch: (input, init?: Routed) => (init?.via ?? fetch)(input, init), retries }
}
