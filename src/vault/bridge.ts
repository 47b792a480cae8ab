import { encodeAbiParameters, parseAbiParameters } from 'viem'
import { InputError, Problem } from '../values/problem.js'
import { BridgeAdapter } from './artifacts.js'
import type { VaultContract } from './contract.js'
import { adapterOf } from './integrations.js'
import { readBps, readDestination, readLimit, unlimited } from './module-input.js'
import { least, revise } from './module-policy.js'
import { moduleFaults } from './module-refusals.js'
import { queueOf } from './timelock.js'
import { readUnits, type TokenAmount } from './tokens.js'

export interface Destination {
  /** CCTP's number for the network, or a name such as `'arbitrum'`. */
  readonly domain: string | number
  /** An address, or 32 bytes in hex. */
  readonly recipient: string
}

export interface DestinationPolicy {
  /** The most that may go there in any 24 hours. The default is `'none'`, but a vault with shares must say. */
  readonly daily?: TokenAmount | undefined
  /** The most that Circle may take of a transfer. The default is 0. */
  readonly maxFeeBps?: string | number | undefined
}

const layout = parseAbiParameters('uint32 domain, bytes32 recipient, uint256 amount')

export function bridgeOf(vault: VaultContract) {
  async function load() {
    const { adapter } = await adapterOf(vault, 'bridge')
    const all = await vault.connection.read({ ...BridgeAdapter, address: adapter, functionName: 'destinations' })
    return { adapter, all }
  }

  async function find({ domain, recipient }: Destination) {
    const to = readDestination(domain, recipient)
    const { adapter, all } = await load()
    return { adapter, to, old: all.find((each) => each.domain === to.domain && each.recipient === to.recipient) }
  }

  return {
    list: async () => (await load()).all,
    /** Burns the amount here. It arrives once someone hands Circle's attestation to the other network. */
    async send(typed: TokenAmount, destination: Destination) {
      const amount = readUnits('amount', typed, vault.baseAsset)
      const { adapter, to } = await find(destination)
      const action = encodeAbiParameters(layout, [to.domain, to.recipient, amount])
      return { transaction: (await vault.act(adapter, action, moduleFaults)).transaction, amount, ...to }
    },
    /** Allows a destination, or changes its policy. What is looser waits for the timelock. */
    async allow(destination: Destination, policy: DestinationPolicy = {}) {
      const { adapter, to, old } = await find(destination)
      const limit = policy.daily ?? old?.daily ?? (vault.shares ? undefined : unlimited)
      if (limit === undefined)
        throw new InputError('what is bridged is lost to the shareholders: limit it with --daily')
      const daily = readLimit('daily', limit, vault.baseAsset)
      const maxFeeBps = readBps('maxFeeBps', policy.maxFeeBps ?? old?.maxFeeBps ?? 0)
      const tight = old && { ...to, daily: least(old.daily, daily), maxFeeBps: least(old.maxFeeBps, maxFeeBps) }
      return revise(vault, adapter, 'bridge', { old, tight, next: { ...to, daily, maxFeeBps } })
    },
    async remove(destination: Destination) {
      const { adapter, to, old } = await find(destination)
      const next = { ...to, daily: 0n, maxFeeBps: 0 }
      if (old || (await queueOf(vault)).some(({ call }) => call.includes(to.recipient.slice(2)))) {
        return revise(vault, adapter, 'bridge', { tight: next, next })
      }
      // Success would let an owner who mistyped it believe that the real one was shut.
      throw new Problem(404, 'destination_not_found', 'That destination is not allowed. See: scrip vault bridge list')
    },
  }
}
