import { ConditionError } from './error.js'

const maxCost = 2_097_152

/** What a compound type adds to the cost for each member. */
export const memberCost = 1024

export const limits = Object.freeze({
  maxCost,
  /** Every type's cost covers its own bytes, but for a lone preimage's headers. So whatever is within cost fits. */
  maxBytes: maxCost + 10,
  /** Subconditions and subfulfillments in a whole tree. More cannot be within cost. */
  maxMembers: maxCost / memberCost,
  /** Levels of fulfillments, the outermost included. */
  maxDepth: 64,
})

export function checkLimit(found: number, limit: number, what: string): void {
  if (found <= limit) return
  throw new ConditionError('over_limit', `The ${what} reaches ${found}, and the limit is ${limit}. Make it smaller.`)
}

/** Stops a parser at the first member past a limit, however much input is left. */
export class Allowance {
  #members = 0

  admitMember(): void {
    checkLimit(++this.#members, limits.maxMembers, 'count of members')
  }

  admitLevel(depth: number): void {
    checkLimit(depth, limits.maxDepth, 'depth')
  }
}
