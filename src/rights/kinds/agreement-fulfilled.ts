import { encodeAbiParameters, encodeFunctionData, keccak256, parseAbi, parseAbiParameters } from 'viem/utils'
import { z } from 'zod'
import type { Address, Hex } from '../../values/address.js'
import type { Network } from '../../values/network.js'
import { type Condition, cannotProve, unmet, unproved } from '../condition.js'
import { callerOf, numberIn, readContract, verifierNode } from '../on-chain.js'
import { address, bytes32, evmNetwork, readTerms } from '../terms.js'

export interface AgreementTerms {
  readonly network: Network
  readonly conditionStore: Address
  readonly accessCondition: Address
  readonly documentId: Hex
}

const kind = 'agreementFulfilled'
const fulfilled = 2n
const abi = parseAbi([
  'function getConditionState(bytes32) view returns (uint8)',
  'function getConditionTypeRef(bytes32) view returns (address)',
  'function checkPermissions(address, bytes32) view returns (bool)',
])

/** Holds when an agreement has granted the caller access to a document, and the grant still stands. */
export function agreementFulfilled(terms: AgreementTerms): Condition {
  const { network, conditionStore, accessCondition, documentId } = terms
  return {
    kind,
    needsCaller: true,
    async prove(prover) {
      const agreement = await prover.agreement?.(documentId)
      if (!agreement) throw cannotProve(kind, `the id of an agreement for the document ${documentId}`)
      return { kind, agreement }
    },
    async verify(proof, verifier) {
      const [node, caller] = [verifierNode(kind, verifier, network), await callerOf(kind, verifier)]
      const agreement = z.object({ agreement: bytes32 }).safeParse(proof).data?.agreement
      if (!agreement) throw unproved(kind, "Give your agreement's id.")
      const values = keccak256(encodeAbiParameters(parseAbiParameters('bytes32, address'), [documentId, caller]))
      const id = keccak256(
        encodeAbiParameters(parseAbiParameters('bytes32, address, bytes32'), [agreement, accessCondition, values]),
      )
      const read = (to: Address, data: Hex) => readContract(node, { to, data }).then(numberIn)
      const [state, type, permitted] = await Promise.all([
        read(conditionStore, encodeFunctionData({ abi, functionName: 'getConditionState', args: [id] })),
        // Anyone can make a condition of their own, and fulfil it.
        read(conditionStore, encodeFunctionData({ abi, functionName: 'getConditionTypeRef', args: [id] })),
        read(
          accessCondition,
          encodeFunctionData({ abi, functionName: 'checkPermissions', args: [caller, documentId] }),
        ),
      ])
      if (state === fulfilled && type === BigInt(accessCondition) && permitted === 1n) return {}
      throw unmet(`The agreement ${agreement} gives ${caller} no access to the document ${documentId}.`)
    },
    toJSON: () => ({
      kind,
      network,
      conditionStore: conditionStore.toLowerCase(),
      accessCondition: accessCondition.toLowerCase(),
      documentId: documentId.toLowerCase(),
    }),
  }
}

const schema = z.strictObject({
  network: evmNetwork,
  conditionStore: address,
  accessCondition: address,
  documentId: bytes32,
})

export function readAgreementFulfilled(terms: unknown): Condition {
  return agreementFulfilled(readTerms(schema, terms))
}
