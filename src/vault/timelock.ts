import { decodeFunctionData } from 'viem'
import type { Hex } from '../values/address.js'
import { Problem } from '../values/problem.js'
import { Vault } from './artifacts.js'
import { type Outcome, type VaultContract, vaultCall } from './contract.js'
import { readSeconds, type Span } from './input.js'
import { describeChange } from './module-policy.js'
import { moduleFaults } from './module-refusals.js'
import { formatSecond } from './refusals.js'

/** In seconds, as in the contract. */
const grace = 14 * 86_400

export interface QueuedChange {
  readonly id: Hex
  /** The vault's function, and its arguments. */
  readonly name: string
  readonly args: readonly unknown[]
  readonly call: Hex
  readonly readyAt: Date
  readonly state: 'waiting' | 'ready' | 'lapsed'
}

/** Oldest first. */
export async function queueOf(vault: VaultContract): Promise<QueuedChange[]> {
  const [queue, now] = await Promise.all([vault.read('queue'), vault.connection.now()])
  const changes = queue
    .toSorted((a, b) => a.readyAt - b.readyAt)
    .map(async ({ id, readyAt }): Promise<QueuedChange> => {
      const call = await vault.read('callOf', id)
      const { functionName, args = [] } = decodeFunctionData({ abi: Vault.abi, data: call })
      const state = now < readyAt ? 'waiting' : now > readyAt + grace ? 'lapsed' : 'ready'
      const shown = functionName === 'configure' ? await describeChange(vault, args as readonly [Hex, Hex]) : args
      return { id, name: functionName, args: shown, call, readyAt: new Date(readyAt * 1000), state }
    })
  return Promise.all(changes)
}

export function timelockOf(vault: VaultContract) {
  async function select(id: string | undefined): Promise<QueuedChange[]> {
    const queue = await queueOf(vault)
    if (id === undefined) return queue
    const found = queue.filter((change) => id.length >= 6 && change.id.startsWith(id.toLowerCase()))
    if (found.length === 1) return found
    const detail = `${JSON.stringify(id)} names no one queued change. List them with: scrip vault timelock view`
    throw new Problem(404, 'change_not_found', detail)
  }
  return {
    /** A longer one starts at once and cancels what is queued. A shorter one waits. */
    set: async (delay: Span) => vault.change([vaultCall('setTimelock', readSeconds('timelock', delay))]),
    queue: () => queueOf(vault),
    /** Carries out one change, or all that are ready. An id may be cut short. */
    async apply(id?: string): Promise<Outcome> {
      const chosen = await select(id)
      // A new timelock goes last, since it may cancel the others.
      const ready = chosen
        .filter(({ state }) => state === 'ready')
        .sort((a, b) => Number(a.name === 'setTimelock') - Number(b.name === 'setTimelock'))
      if (ready.length > 0)
        return vault.change(
          ready.map(({ call }) => call),
          moduleFaults,
        )
      const next = chosen.find(({ state }) => state === 'waiting')
      if (next) {
        const detail = `The timelock runs until ${formatSecond(next.readyAt.getTime() / 1000)}. Run this again then.`
        throw new Problem(409, 'timelocked', detail)
      }
      throw new Problem(404, 'change_not_found', 'Nothing is ready: a change lapses after 14 days. Ask for it again.')
    },
    /** Cancels one change, or all. */
    cancel: async (id?: string) => vault.change((await select(id)).map((change) => vaultCall('cancel', change.id))),
  }
}
