import { encodeFunctionData, parseAbi } from 'viem/utils'
import { z } from 'zod'
import type { Address } from '../../values/address.js'
import type { Network } from '../../values/network.js'
import { type Condition, type Node, unmet } from '../condition.js'
import { callerOf, numberIn, readContract, senderOn, verifierNode } from '../on-chain.js'
import { address, amount, evmNetwork, readTerms } from '../terms.js'

export interface ApprovalTerms {
  readonly network: Network
  /** Any ERC-20. */
  readonly asset: Address
  readonly spender: Address
  readonly amount: bigint
}

const kind = 'paymentApproval'
const abi = parseAbi([
  'function allowance(address, address) view returns (uint256)',
  'function balanceOf(address) view returns (uint256)',
  'function approve(address, uint256) returns (bool)',
])

/** Holds while the caller lets `spender` take `amount` of a token, and has that much. It moves no money. */
export function paymentApproval(terms: ApprovalTerms): Condition {
  const { network, asset, spender, amount } = terms
  const allowance = (node: Node, owner: Address) =>
    readContract(node, {
      to: asset,
      data: encodeFunctionData({ abi, functionName: 'allowance', args: [owner, spender] }),
    }).then(numberIn)
  const balance = (node: Node, owner: Address) =>
    readContract(node, { to: asset, data: encodeFunctionData({ abi, functionName: 'balanceOf', args: [owner] }) }).then(
      numberIn,
    )
  return {
    kind,
    needsCaller: true,
    async prove(prover, step) {
      const { node, transact, address } = senderOn(kind, prover, network)
      if ((await allowance(node, address)) >= amount) return undefined
      const data = encodeFunctionData({ abi, functionName: 'approve', args: [spender, amount] })
      await transact({ network, to: asset, data, value: 0n }, step)
      return undefined
    },
    async verify(_proof, verifier) {
      const [node, caller] = [verifierNode(kind, verifier, network), await callerOf(kind, verifier)]
      const [allowed, held] = await Promise.all([allowance(node, caller), balance(node, caller)])
      if (allowed < amount) {
        throw unmet(`${caller} lets ${spender} take ${allowed} of the token ${asset} on ${network}. Approve ${amount}.`)
      }
      if (held < amount) throw unmet(`${caller} has ${held} of the token ${asset} on ${network}, and needs ${amount}.`)
      return {}
    },
    toJSON: () => ({
      kind,
      network,
      asset: asset.toLowerCase(),
      spender: spender.toLowerCase(),
      amount: String(amount),
    }),
  }
}

export function readPaymentApproval(terms: unknown): Condition {
  return paymentApproval(
    readTerms(z.strictObject({ network: evmNetwork, asset: address, spender: address, amount }), terms),
  )
}
