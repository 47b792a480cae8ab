import type { Address, Hex } from '../values/address.js'
import type { Network } from '../values/network.js'
import { Problem } from '../values/problem.js'
import { cannotProve, cannotVerify, type Node, type Prover, type Verifier } from './condition.js'

/* What the conditions about a chain have in common. */

export function verifierNode(kind: string, verifier: Verifier, network: Network): Node {
  const node = verifier.node?.(network)
  if (!node) throw cannotVerify(kind, `a node on ${network}`)
  return node
}

export async function callerOf(kind: string, verifier: Verifier): Promise<Address> {
  if (!verifier.caller) throw cannotVerify(kind, "a proof of the caller's address")
  return verifier.caller()
}

/** A prover that can send transactions on a network. */
export function senderOn(kind: string, prover: Prover, network: Network) {
  const [node, transact, address] = [prover.node?.(network), prover.transact?.bind(prover), prover.address]
  if (!node || !transact || !address) throw cannotProve(kind, `an account and a node on ${network}`)
  return { node, transact, address }
}

/** Asks a node. Its own words are left out of the refusal, since they may hold its URL. */
export async function ask<Result>(node: Node, method: string, params: readonly unknown[]): Promise<Result> {
  try {
    return await node.request<Result>(method, params)
  } catch (error) {
    if (error instanceof Problem) throw error
    const detail = 'The blockchain node did not answer, so a condition could not be checked. Retry.'
    throw Object.assign(new Problem(503, 'chain_unavailable', detail, { retryAfter: 1 }), { cause: error })
  }
}

/** The newest block that has its confirmations. */
export async function confirmedBlock(node: Node): Promise<number> {
  return Math.max(0, Number(await ask<Hex>(node, 'eth_blockNumber', [])) - node.confirmations + 1)
}

/** What a contract returns on the confirmed chain, or nothing if it reverts. */
export async function readContract(
  node: Node,
  call: { to: Address; data: Hex; from?: Address },
): Promise<Hex | undefined> {
  const tag = node.confirmations > 1 ? `0x${(await confirmedBlock(node)).toString(16)}` : 'latest'
  return ask<Hex>(node, 'eth_call', [{ ...call, gas: '0x200000' }, tag]).catch((error: Error) => {
    if (/revert|out of gas|invalid opcode/i.test(String(error.cause))) return undefined
    throw error
  })
}

/** A result's first word, or zero for none. */
export function numberIn(result: Hex | undefined): bigint {
  return result && result.length >= 66 ? BigInt(result.slice(0, 66)) : 0n
}
