import type { Prover } from '../rights/condition.js'

/** A prover for one request, which can do only what the seller's challenge to that request makes possible. */
export function proverOf(abilities: Partial<Prover>): Prover {
  const unasked = (what: string) => () => Promise.reject(new TypeError(`The seller's challenge asks for no ${what}.`))
  return { pay: unasked('payment'), identify: unasked('proof of an address'), ...abilities }
}
