import { encodeFunctionData } from 'viem/utils'
import type { Address } from '../../values/address.js'
import { localNetwork, multicallAddress, usdcByNetwork } from '../../values/network.js'
import { DevUsdc, Multicall3 } from '../artifacts.js'
import { localAccounts } from './accounts.js'
import { type Anvil, type AnvilOptions, startAnvil } from './anvil.js'
import { installChannels } from './channels.js'
import { createOperator, type Operator } from './operator.js'
import { installPermit2 } from './permit2.js'

export interface LocalChain extends Anvil {
  /** Mints `units` of USDC for `address`, on top of what it holds. */
  fund(address: Address, units: bigint): Promise<void>
}

const usdc = usdcByNetwork[localNetwork].address

/** 10,000 USDC. */
const startingUnits = 10_000_000_000n

const heartbeatMs = 10_000

/**
 * EIP-2935's contract, which is removed. It stores a word with every block, and anvil hashes the whole state anew for
 * each, so that mining grew several times slower over the first 8,191 blocks. The BLOCKHASH opcode does not need it.
 */
const blockHashHistory = '0x0000F90827F1C53a10cb7A02335B175320002935'

/**
 * Starts a throwaway chain on loopback that looks like Base Sepolia to a client: the same id, and USDC and Multicall3
 * at their usual addresses. Each of `localAccounts` has gas and 10,000 USDC. It keeps the receipts and logs of its
 * last 10,000 blocks, and the state of its last 32.
 *
 * @example
 * const chain = await startLocalChain()
 * await chain.fund(buyer, 5_000_000n)
 * await chain.stop()
 */
export async function startLocalChain(options: AnvilOptions = {}): Promise<LocalChain> {
  const { url, rpc, fund, stop } = await startChainWith(options, async (operator) => {
    await operator.place(usdc, DevUsdc.bytecode)
    await operator.place(multicallAddress, Multicall3.bytecode)
    await installPermit2(operator)
    await installChannels(operator)
  })
  // Calls see the time of the last block, so on an idle chain a new authorization would seem not yet valid, and an old
  // one would never expire. A block that could not be mined is made up for by the next.
  const heartbeat = setInterval(() => {
    rpc<boolean>('anvil_getAutomine')
      .then((automatic) => automatic && rpc('evm_mine'))
      .catch(() => undefined)
  }, heartbeatMs).unref()
  return {
    url,
    rpc,
    fund,
    stop() {
      clearInterval(heartbeat)
      return stop()
    },
  }
}

/** A local chain with other contracts. `install` must leave a token at USDC's address that the operator may `mint`. */
export async function startChainWith(
  options: AnvilOptions,
  install: (operator: Operator) => Promise<void>,
): Promise<LocalChain & { readonly operator: Operator }> {
  const anvil = await startAnvil(options)
  try {
    await anvil.rpc('anvil_setLoggingEnabled', [false])
    await anvil.rpc('anvil_setCode', [blockHashHistory, '0x'])
    const operator = await createOperator(anvil)
    await install(operator)
    const fund = async (address: Address, units: bigint) => {
      if (units === 0n) return
      await operator.send(usdc, encodeFunctionData({ abi: DevUsdc.abi, functionName: 'mint', args: [address, units] }))
    }
    for (const { address } of localAccounts) await fund(address, startingUnits)
    return { ...anvil, fund, operator }
  } catch (error) {
    await anvil.stop()
    throw error
  }
}
