import type { AbiFunction } from 'viem'
import { decodeAbiParameters, encodeAbiParameters, parseAbiItem, toFunctionSelector } from 'viem/utils'
import { z } from 'zod'
import type { Address, Hex } from '../../values/address.js'
import type { Network } from '../../values/network.js'
import { InputError, Problem } from '../../values/problem.js'
import { callerMark, toAbiValue } from '../abi-values.js'
import { canonicalJson } from '../canonical.js'
import { type Condition, type Finding, type Node, unmet, unproved, type Verifier } from '../condition.js'
import { ask, callerOf, confirmedBlock, readContract, senderOn, verifierNode } from '../on-chain.js'
import { address, amount, bytes32, evmNetwork, readTerms } from '../terms.js'

export interface ContractCallTerms {
  readonly network: Network
  readonly address: Address
  /** A signature such as `balanceOf(address) view returns (uint256)`, or a function of a JSON ABI. */
  readonly function: string | AbiFunction
  /** `$caller` stands for the address of whoever exercises the right. */
  readonly args?: readonly unknown[] | undefined
  /** By default a `view` or `pure` function is read, and any other is executed. */
  readonly mode?: 'read' | 'execute' | undefined
  /** Of the native coin, sent with an execution. */
  readonly value?: bigint | undefined
  /** What a read's result must be. With none of the three tests, it must be true or not zero. */
  readonly expect?: Expectation | undefined
}

interface Expectation {
  /** Which of the function's results. The default is 0, the first. */
  readonly result?: number | undefined
  readonly equals?: unknown
  readonly atLeast?: bigint | undefined
  readonly atMost?: bigint | undefined
}

const kind = 'contractCall'
const nobody: Address = '0x0000000000000000000000000000000000000000'

/** Holds when a contract gives the expected result, or once for each time that the caller has executed a call. */
export function contractCall(terms: ContractCallTerms): Condition {
  const { network, address: to, args = [], value = 0n, expect } = terms
  const fragment = fragmentOf(terms.function)
  const { name, inputs, stateMutability } = fragment
  const mode = terms.mode ?? (['view', 'pure'].includes(stateMutability) ? 'read' : 'execute')
  if (args.length !== inputs.length) throw new InputError(`args: ${name} takes ${inputs.length}, not ${args.length}`)
  if (mode === 'read' ? value > 0n : expect)
    throw new InputError('a read may have expect, and an execution may have value')
  const dataFor = (caller: Address): Hex => {
    const values = inputs.map((input, place) => toAbiValue(input, args[place], caller))
    return `${toFunctionSelector(fragment)}${encodeAbiParameters(inputs, values).slice(2)}`
  }
  dataFor(nobody)
  const meets = mode === 'read' ? testOf(fragment, expect ?? {}) : undefined
  const needsCaller = !meets || canonicalJson([args, expect]).includes(`"${callerMark}"`)
  const json = {
    kind,
    network,
    address: to.toLowerCase(),
    function: terms.function,
    args,
    mode,
    value: value || undefined,
    expect,
  }

  return {
    kind,
    needsCaller,
    async prove(prover, step) {
      // A read has a proof too, an empty one, so that it cannot take that of an execution which follows it.
      if (meets) return { kind }
      const { transact, address } = senderOn(kind, prover, network)
      return { kind, transaction: await transact({ network, to, data: dataFor(address), value }, step) }
    },
    async verify(proof, verifier: Verifier) {
      const node = verifierNode(kind, verifier, network)
      const caller = needsCaller ? await callerOf(kind, verifier) : nobody
      if (!meets) return executed(node, proof, { network, from: caller, to, data: dataFor(caller), value })
      if (meets(await readContract(node, { to, data: dataFor(caller) }), caller)) return {}
      throw unmet(`${name} on the contract ${to} of ${network} does not give the result that this right needs.`)
    },
    toJSON: () => JSON.parse(canonicalJson(json)),
  }
}

function fragmentOf(typed: string | AbiFunction): AbiFunction {
  try {
    const item =
      typeof typed === 'string' ? parseAbiItem(`function ${typed.trim().replace(/^function\s+/, '')}` as string) : typed
    const fragment = item as AbiFunction
    if (fragment.type === 'function' && Array.isArray(fragment.inputs) && toFunctionSelector(fragment)) return fragment
  } catch {
    // Reported below.
  }
  throw new InputError('function: write a signature such as balanceOf(address) view returns (uint256)')
}

function testOf({ outputs = [] }: AbiFunction, { result = 0, equals, atLeast, atMost }: Expectation) {
  const output = outputs[result]
  if (!output) throw new InputError(`function: a read needs result ${result}: add returns (...) to the signature`)
  const numeric = /^u?int\d*$/.test(output.type)
  const bounded = atLeast !== undefined || atMost !== undefined
  if (bounded && !numeric) throw new InputError(`expect: the result is ${output.type}, so use equals`)
  if (equals !== undefined) toAbiValue(output, equals, nobody)
  else if (!numeric && output.type !== 'bool') throw new InputError(`expect: say what the ${output.type} equals`)
  const encoded = (value: unknown) => encodeAbiParameters([output], [value])

  return (returned: Hex | undefined, caller: Address): boolean => {
    let found: unknown
    try {
      found = decodeAbiParameters(outputs, returned ?? '0x')[result]
    } catch {
      return false
    }
    if (equals !== undefined && encoded(found) !== encoded(toAbiValue(output, equals, caller))) return false
    if (!bounded) return equals !== undefined || Boolean(found)
    const number = BigInt(found as bigint)
    return number >= (atLeast ?? number) && number <= (atMost ?? number)
  }
}

interface Execution {
  readonly network: Network
  readonly from: Address
  readonly to: Address
  readonly data: Hex
  readonly value: bigint
}

/** A hash is public, so the transaction must be the caller's own, and it is good once. */
async function executed(node: Node, proof: unknown, wanted: Execution): Promise<Finding> {
  const hash = z.object({ transaction: bytes32 }).safeParse(proof).data?.transaction
  if (!hash) throw unproved(kind, "Execute the call, and give the transaction's hash.")
  const [sent, receipt, confirmed] = await Promise.all([
    ask<{ from: string; to: string | null; input: string; value: Hex } | null>(node, 'eth_getTransactionByHash', [
      hash,
    ]),
    ask<{ status: Hex; blockNumber: Hex } | null>(node, 'eth_getTransactionReceipt', [hash]),
    confirmedBlock(node),
  ])
  if (!sent || !receipt || Number(receipt.blockNumber) > confirmed) {
    const detail = `Transaction ${hash} is not confirmed on ${wanted.network}. Do not send another: retry with this one.`
    throw new Problem(409, 'transaction_unconfirmed', detail, { retryAfter: 2 })
  }
  const actual = `${sent.from} ${sent.to} ${sent.input} ${BigInt(sent.value)}`
  if (actual.toLowerCase() !== `${wanted.from} ${wanted.to} ${wanted.data} ${wanted.value}`.toLowerCase()) {
    throw unmet(`Transaction ${hash} is not this call, with this value, from ${wanted.from}.`)
  }
  if (Number(receipt.status) !== 1) throw unmet(`Transaction ${hash} reverted. Execute the call again.`)
  return { uses: [{ id: `transaction/${wanted.network}/${hash}` }] }
}

const bound = z
  .string()
  .regex(/^-?\d{1,78}$/, 'write a whole number in digits')
  .transform(BigInt)

const schema = z.strictObject({
  network: evmNetwork,
  address,
  function: z.union([z.string().max(4096), z.custom<AbiFunction>((json) => typeof json === 'object')]),
  args: z.array(z.unknown()).optional(),
  mode: z.enum(['read', 'execute']).optional(),
  value: amount.optional(),
  expect: z
    .strictObject({
      result: z.coerce.number().int().min(0).optional(),
      equals: z.unknown().optional(),
      atLeast: bound.optional(),
      atMost: bound.optional(),
    })
    .optional(),
})

export function readContractCall(terms: unknown): Condition {
  return contractCall(readTerms(schema, terms))
}
