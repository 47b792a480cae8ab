import {
  type Abi,
  type Address,
  type ContractFunctionArgs,
  type ContractFunctionName,
  decodeErrorResult,
  encodeAbiParameters,
  encodeDeployData,
  encodeFunctionData,
  getAddress,
  getContract,
  type Hex,
  keccak256,
  numberToHex,
  parseAbiParameters,
  parseEther,
  type TransactionReceipt,
} from 'viem'
import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import { expect } from 'vitest'
import * as shipped from '../../src/contracts.js'
import { startTestChain } from './chain.js'
import { deployOn } from './contracts.js'

export const [unfulfilled, fulfilled, aborted] = [1, 2, 3]

export interface Call {
  readonly to?: Address
  readonly data: Hex
  readonly value?: bigint
}

type Writes = 'payable' | 'nonpayable'

export function call<const A extends Abi, Name extends ContractFunctionName<A, Writes>>(
  { address, abi }: { address: Address; abi: A },
  functionName: Name,
  args: ContractFunctionArgs<A, Writes, Name>,
  value = 0n,
): Call {
  return { to: address, value, data: encodeFunctionData<Abi, string>({ abi, functionName, args: args as unknown[] }) }
}

export const word = (value: number) => numberToHex(value, { size: 32 })

/** How ids derive from their creator, worked out apart from the contracts. */
export function idOf(creator: Address, seed: Hex): Hex {
  return keccak256(encodeAbiParameters(parseAbiParameters('address, bytes32'), [creator, seed]))
}

export function conditionIdOf(agreementId: Hex, type: Address, valueHash: Hex): Hex {
  return keccak256(encodeAbiParameters(parseAbiParameters('bytes32, address, bytes32'), [agreementId, type, valueHash]))
}

export function accessHash(documentId: Hex, grantee: Address): Hex {
  return keccak256(encodeAbiParameters(parseAbiParameters('bytes32, address'), [documentId, grantee]))
}

const errors = [
  shipped.AccessCondition,
  shipped.AgreementStore,
  shipped.ConditionStore,
  shipped.DocumentRegistry,
  shipped.EscrowCondition,
  shipped.HashLockCondition,
  shipped.LockPaymentCondition,
].flatMap(({ abi }): Abi => abi)

export type Court = Awaited<ReturnType<typeof openCourt>>

/** A chain with the agreement contracts, on which any address can send and gas is free, so balances show payments alone. */
export async function openCourt(token: 'circle' | 'dev' = 'dev') {
  const chain = await startTestChain({ token })
  const { client, rpc } = chain
  const contracts = await deployOn(chain)
  await rpc('anvil_autoImpersonateAccount', [true])
  await rpc('anvil_setNextBlockBaseFeePerGas', ['0x0'])
  await rpc('evm_mine')
  const at = <const A extends Abi>(address: Address, { abi }: { abi: A }) => getContract({ address, abi, client })
  const request = (from: Address, { value = 0n, ...rest }: Call) => ({ ...rest, from, value: numberToHex(value) })

  /** Mines a failure too, so that every call takes one block. */
  function submit(from: Address, what: Call): Promise<Hex> {
    return rpc<Hex>('eth_sendTransaction', [{ ...request(from, what), gas: '0x7a1200', gasPrice: '0x0' }])
  }

  async function receiptOf(hash: Hex): Promise<TransactionReceipt> {
    await expect.poll(() => rpc('eth_getTransactionReceipt', [hash]), { interval: 1 }).not.toBeNull()
    return client.getTransactionReceipt({ hash })
  }

  async function send(from: Address, what: Call): Promise<TransactionReceipt> {
    const receipt = await receiptOf(await submit(from, what))
    expect(receipt.status).toBe('success')
    return receipt
  }

  return {
    ...{ chain, at, submit, receiptOf, send },
    store: at(contracts.conditionStore, shipped.ConditionStore),
    agreements: at(contracts.agreementStore, shipped.AgreementStore),
    documents: at(contracts.documentRegistry, shipped.DocumentRegistry),
    access: at(contracts.accessCondition, shipped.AccessCondition),
    lock: at(contracts.lockPaymentCondition, shipped.LockPaymentCondition),
    escrow: at(contracts.escrowCondition, shipped.EscrowCondition),
    hashLock: at(contracts.hashLockCondition, shipped.HashLockCondition),
    mine: (blocks: number) => client.mine({ blocks }),
    async person(): Promise<Address> {
      const address = privateKeyToAddress(generatePrivateKey())
      await client.setBalance({ address, value: parseEther('1') })
      return address
    },
    async deploy(
      from: Address,
      { abi, bytecode }: { abi: Abi; bytecode: Hex },
      args: unknown[] = [],
    ): Promise<Address> {
      const { contractAddress } = await send(from, { data: encodeDeployData({ abi, bytecode, args }) })
      return getAddress(contractAddress ?? '')
    },
    /** The name of the error with which the call would revert in the next block. */
    async refusal(from: Address, what: Call): Promise<string | undefined> {
      const body = JSON.stringify({
        jsonrpc: '2.0',
        id: 1,
        method: 'eth_call',
        params: [request(from, what), 'pending'],
      })
      const response = await fetch(chain.url, { method: 'POST', headers: { 'content-type': 'application/json' }, body })
      const { error } = (await response.json()) as { error?: { data: Hex } }
      return error && decodeErrorResult({ abi: errors, data: error.data }).errorName
    },
  }
}
