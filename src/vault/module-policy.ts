import { decodeAbiParameters, encodeAbiParameters, encodeFunctionData, parseAbiParameters } from 'viem'
import { call } from 'viem/actions'
import type { Address, Hex } from '../values/address.js'
import { IVaultAdapter, IVaultModule } from './artifacts.js'
import { type Outcome, type VaultContract, vaultCall } from './contract.js'
import { moduleFaults } from './module-refusals.js'

/** How each module reads a change. */
const layouts = {
  swap: parseAbiParameters('(uint16 maxSlippageBps, uint128 dailyLoss)'),
  market: parseAbiParameters('(address id, uint128 cap, uint16 maxLossBps, bool writeOff)'),
  bridge: parseAbiParameters('(bytes32 recipient, uint32 domain, uint128 daily, uint16 maxFeeBps)'),
  order: parseAbiParameters('(uint8 order, address holder, address to, uint256 shares)'),
  terms: parseAbiParameters(
    '(uint8 order, uint32 lockUp, uint32 notice, uint16 managementBps, uint16 performanceBps, address feeTo, uint128 cap, uint128 minimum)',
  ),
}

/** In the share token's order. The first four are its powers. */
export const shareOrders = ['freeze', 'issue', 'burn', 'forceTransfer', 'unfreeze', 'setTerms'] as const

type Layout = keyof typeof layouts
type Change<L extends Layout> =
  ReturnType<typeof decodeAbiParameters<(typeof layouts)[L]>> extends readonly [infer C] ? C : never

interface Revision<L extends Layout> {
  /** The policy as it is, if there is one. */
  readonly old?: Change<L> | undefined
  /** The part of the change that only takes access away, and so holds at once. */
  readonly tight?: Change<L> | undefined
  readonly next: Change<L>
}

export const least = <T extends number | bigint>(a: T, b: T): T => (a < b ? a : b)

export async function revise<L extends Layout>(
  vault: VaultContract,
  module: Address,
  layout: L,
  { old, tight = old, next }: Revision<L>,
): Promise<Outcome> {
  const encode = (change: unknown) => encodeAbiParameters(layouts[layout as Layout], [change] as never)
  const [was, atOnce, wanted] = [old && encode(old), tight && encode(tight), encode(next)]
  const calls = atOnce && atOnce !== was ? [vaultCall('restrict', module, atOnce)] : []
  if (wanted !== atOnce) {
    // The vault queues a change unread, so one that can never apply would only fail after the wait.
    const data = encodeFunctionData({ ...IVaultModule, functionName: 'configure', args: [wanted] })
    const trial = { account: vault.address, to: module, data, blockTag: 'pending' } as const
    await vault.connection.ask((client) => call(client, trial), moduleFaults)
    calls.push(vaultCall('configure', module, wanted))
  }
  return vault.change(calls, moduleFaults)
}

/** The arguments of a queued `configure`, with the change's fields by name for whoever reviews it. */
export async function describeChange(vault: VaultContract, [address, change]: readonly [Address, Hex]) {
  try {
    const isShares = address === vault.shares
    const kind = isShares ? 'shares' : await vault.connection.read({ ...IVaultAdapter, address, functionName: 'kind' })
    return [address, decodeChange(kind, change)]
  } catch {
    // A broken module or a malformed change must not hide the queue.
    return [address, change]
  }
}

function decodeChange(kind: string, change: Hex): object | Hex {
  const word = Number(change.slice(0, 66))
  const ofShares = shareOrders[word] === 'setTerms' ? layouts.terms : layouts.order
  const { swap, market, bridge } = layouts
  const layout = new Map(Object.entries({ swap, lend: market, earn: market, bridge, shares: ofShares })).get(kind)
  if (!layout || change.length !== 2 + 64 * layout[0].components.length) return change
  const [fields] = decodeAbiParameters(layout, change)
  return kind === 'shares' ? { ...fields, order: shareOrders[word] ?? word } : fields
}
