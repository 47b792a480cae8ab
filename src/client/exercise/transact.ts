import { createClient, custom } from 'viem'
import { type ChainCall, type Node, type Step, unmet } from '../../rights/condition.js'
import type { Hex } from '../../values/address.js'
import { Problem } from '../../values/problem.js'
import { type Signer, Transactions } from '../transactions.js'

/**
 * Sends a condition's call and waits for it. The signed transaction is noted before it leaves, so a resumed step
 * sends that same one again, and the chain takes it once.
 */
export async function transact(signer: Signer, node: Node, call: ChainCall, step: Step | undefined): Promise<Hex> {
  const transport = custom({ request: ({ method, params }) => node.request(method, params ?? []) }, { retryCount: 0 })
  const terms = { network: call.network, confirmations: node.confirmations }
  const transactions = new Transactions(createClient({ transport }), signer, terms)
  const noted = typeof step?.hint === 'string' ? (step.hint as Hex) : undefined
  const raw = noted ?? (await transactions.sign(call))
  if (!noted) await step?.note(raw)
  try {
    return await transactions.land(raw)
  } catch (error) {
    if (!(error instanceof Problem) || error.code === 'outcome_unknown') throw error
    await step?.note(undefined)
    throw error.code === 'transaction_reverted' ? unmet(error.message) : error
  }
}
