import type { Wire } from './wire.js'
import { x402 } from './x402.js'

/** In order of preference, for a 402 that speaks several. */
export const wires: readonly Wire[] = [x402]

/** The first thing that any wire makes of an answer. */
export function readWires<T>(read: (wire: Wire) => T | undefined): T | undefined {
  return wires.map(read).find((found) => found !== undefined)
}
