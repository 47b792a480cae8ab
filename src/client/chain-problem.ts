import { BaseError } from 'viem'
import type { Address } from '../values/address.js'
import { Problem } from '../values/problem.js'
import { printable } from './printable.js'

/** viem's full message has the node's URL, which often holds an API key. */
export function chainProblem(error: unknown, buyer: Address): unknown {
  if (!(error instanceof BaseError)) return error
  if (/insufficient funds|exceeds (the balance|allowance:? \(?0)/i.test(`${error.shortMessage} ${error.details}`)) {
    return new Problem(402, 'gas_required', `${buyer} has too little of the native coin to pay for gas. Send it some.`)
  }
  const detail = `The chain did not do what was asked (${printable(error.shortMessage)}). Check the RPC URL, and run this again. With Scrip's own contracts it does not pay twice.`
  return new Problem(503, 'chain_unavailable', detail)
}
