import { setTimeout as sleep } from 'node:timers/promises'
import {
  BaseError,
  createClient,
  encodeDeployData,
  encodeFunctionData,
  getAddress,
  http,
  type TransactionReceipt,
  TransactionReceiptNotFoundError,
} from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import {
  estimateFeesPerGas,
  estimateGas,
  getBalance,
  getChainId,
  getTransactionCount,
  getTransactionReceipt,
  sendRawTransaction,
} from 'viem/actions'
import type { Contracts } from '../config/config.js'
import type { Address, Hex } from '../values/address.js'
import { InputError } from '../values/problem.js'
import {
  AccessCondition,
  AgreementStore,
  ConditionStore,
  DocumentRegistry,
  EscrowCondition,
  HashLockCondition,
  InstrumentRegistry,
  LockPaymentCondition,
} from './artifacts.js'

export interface DeployOptions {
  readonly rpcUrl: string
  /** Pays the gas. It keeps no power over the contracts. */
  readonly key: Hex
  /** Nothing is sent to a node of another chain. */
  readonly chainId?: number
  /** The most that is offered for a unit of gas, in wei. */
  readonly maxFeePerGas?: bigint
}

const receiptTimeoutMs = 300_000

/** Deploys all of Scrip's contracts and wires them together. A run that fails leaves nothing to reuse: run it again. */
export async function deployContracts(options: DeployOptions): Promise<Contracts> {
  try {
    return await deployThrough(await connect(options))
  } catch (error) {
    if (!(error instanceof BaseError)) throw error
    // viem's own message holds the URL, and a URL often holds an API key.
    const reason = error.details || error.shortMessage
    throw new InputError(`Deploying through ${new URL(options.rpcUrl).host} failed (${reason}). Check \`rpcUrl\`.`)
  }
}

async function deployThrough({ deployer, send }: Awaited<ReturnType<typeof connect>>): Promise<Contracts> {
  const create = async (data: Hex) => addressOf(await send({ data }))
  const first = await send({ data: InstrumentRegistry.bytecode })
  const documentRegistry = await create(DocumentRegistry.bytecode)
  const conditionStore = await create(ConditionStore.bytecode)
  const agreementStore = await create(encodeDeployData({ ...AgreementStore, args: [conditionStore, documentRegistry] }))
  const accessCondition = await create(AccessCondition.bytecode)
  const lockPaymentCondition = await create(LockPaymentCondition.bytecode)
  const escrowCondition = await create(
    encodeDeployData({ ...EscrowCondition, args: [agreementStore, accessCondition, lockPaymentCondition] }),
  )
  const hashLockCondition = await create(encodeDeployData({ ...HashLockCondition, args: [conditionStore] }))

  const functionName = 'initialize'
  await send({
    to: conditionStore,
    data: encodeFunctionData({ ...ConditionStore, functionName, args: [agreementStore] }),
  })
  await send({
    to: accessCondition,
    data: encodeFunctionData({ ...AccessCondition, functionName, args: [deployer, conditionStore, agreementStore] }),
  })
  await send({
    to: lockPaymentCondition,
    data: encodeFunctionData({ ...LockPaymentCondition, functionName, args: [conditionStore, escrowCondition] }),
  })

  return {
    instrumentRegistry: addressOf(first),
    documentRegistry,
    conditionStore,
    agreementStore,
    accessCondition,
    lockPaymentCondition,
    escrowCondition,
    hashLockCondition,
    fromBlock: Number(first.blockNumber),
  }
}

async function connect({ rpcUrl, key, chainId: expected, maxFeePerGas: ceiling }: DeployOptions) {
  const account = privateKeyToAccount(key)
  const { address } = account
  const client = createClient({ transport: http(rpcUrl) })
  const chainId = await getChainId(client)
  if (expected !== undefined && chainId !== expected) {
    throw new InputError(
      `The node at ${new URL(rpcUrl).host} has chain id ${chainId}, not ${expected}. Correct \`rpcUrl\`, or the network's id.`,
    )
  }
  let nonce = await getTransactionCount(client, { address, blockTag: 'pending' })

  async function send(call: { to?: Address; data: Hex }): Promise<TransactionReceipt> {
    const [estimate, market, balance] = await Promise.all([
      estimateGas(client, { ...call, account: address, prepare: false }),
      estimateFeesPerGas(client, { chain: null }),
      getBalance(client, { address }),
    ])
    if (ceiling !== undefined && market.maxFeePerGas > ceiling) {
      throw new InputError(
        `Gas costs ${market.maxFeePerGas} wei, and \`maxFeePerGas\` is ${ceiling} wei. Raise it, or deploy later.`,
      )
    }
    const gas = estimate + estimate / 5n
    if (balance < gas * market.maxFeePerGas) {
      throw new InputError(
        `${address} has ${balance} wei, and its next transaction may cost ${gas * market.maxFeePerGas}. Send it gas money, and deploy again.`,
      )
    }
    const signed = await account.signTransaction({ ...call, ...market, chainId, gas, nonce: nonce++ })
    return mined(await sendRawTransaction(client, { serializedTransaction: signed }))
  }

  async function mined(hash: Hex): Promise<TransactionReceipt> {
    const deadline = Date.now() + receiptTimeoutMs
    // A local chain mines within milliseconds, and a public node must not be asked that often.
    for (let wait = 2; Date.now() < deadline; wait = Math.min(2 * wait, 1000)) {
      await sleep(wait)
      const receipt = await getTransactionReceipt(client, { hash }).catch((error: unknown) => {
        if (!(error instanceof TransactionReceiptNotFoundError)) throw error
      })
      if (receipt?.status === 'success') return receipt
      if (receipt) throw new InputError(`Transaction ${hash} reverted. The network must have the Cancun upgrade.`)
    }
    throw new InputError(`Transaction ${hash} was not mined in five minutes. Once it is, deploy again.`)
  }

  return { deployer: address, send }
}

function addressOf({ contractAddress, transactionHash }: TransactionReceipt): Address {
  if (!contractAddress) throw new Error(`The receipt of ${transactionHash} names no contract`)
  return getAddress(contractAddress)
}
