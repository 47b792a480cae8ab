import { setTimeout as sleep } from 'node:timers/promises'
import type { Address, Hex } from '../../values/address.js'
import type { Anvil } from './anvil.js'

/** Sets the chain up from an address that has no key, so that no account's nonce or gas is touched. */
export interface Operator {
  readonly address: Address
  /** Puts at `address` the code that the creation code returns. What its constructor stores is not kept. */
  place(address: Address, creationCode: Hex): Promise<void>
  /** Resolves once the call is mined. Where blocks come on a timer or on demand, it mines one and does not wait. */
  send(to: Address, data: Hex): Promise<void>
}

const address: Address = '0x0000000000000000000000000000000000004020'
const gasMoney = `0x${(10n ** 24n).toString(16)}`
const receiptTimeoutMs = 30_000

export async function createOperator({ rpc }: Anvil): Promise<Operator> {
  await rpc('anvil_impersonateAccount', [address])
  await rpc('anvil_setBalance', [address, gasMoney])

  async function mine(to: Address, data: Hex): Promise<void> {
    const call = { from: address, to, data }
    // The estimate is what gives a revert's reason: anvil would mine the failure in silence.
    const gas = await rpc<Hex>('eth_estimateGas', [call])
    const hash = await rpc<Hex>('eth_sendTransaction', [{ ...call, gas: `0x${(BigInt(gas) * 2n).toString(16)}` }])
    const automatic = await rpc<boolean>('anvil_getAutomine')
    for (const deadline = Date.now() + receiptTimeoutMs; Date.now() < deadline; await sleep(1)) {
      if (!automatic) await rpc('evm_mine')
      const receipt = await rpc<{ status: Hex } | null>('eth_getTransactionReceipt', [hash])
      if (receipt?.status === '0x1') return
      if (receipt) throw new Error(`The local chain's transaction ${hash} to ${to} reverted`)
    }
    throw new Error(`The local chain did not mine the transaction ${hash}`)
  }

  // One at a time: anvil gives the same nonce to transactions that arrive together.
  let queue: Promise<unknown> = Promise.resolve()

  return {
    address,
    async place(target, creationCode) {
      await rpc('anvil_setCode', [target, await rpc('eth_call', [{ data: creationCode }, 'latest'])])
    },
    send(to, data) {
      const sent = queue.then(() => mine(to, data))
      queue = sent.catch(() => undefined)
      return sent
    },
  }
}
