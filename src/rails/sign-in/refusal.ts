import { Problem } from '../../values/problem.js'

/** Always a 402, whose challenge lets the buyer sign in again or pay. `reason` is x402's name for the fault. */
export function refused(reason: string, detail: string): Problem {
  return new Problem(402, 'sign_in_refused', detail, { reason: `invalid_siwx_${reason}` })
}
