import { decodeFunctionResult, zeroAddress } from 'viem'
import type { Hex } from '../values/address.js'
import { VaultShares } from './artifacts.js'
import type { VaultContract } from './contract.js'
import { readAddress } from './input.js'
import { least, revise, shareOrders } from './module-policy.js'
import { readShareTerms, type ShareTerms, sharePowers } from './share-setup.js'
import { shareTokenOf } from './share-token.js'
import { readUnits, type TokenAmount } from './tokens.js'

const stepsAtOnce = 50n

/** The price, terms, fees, queue and powers of a vault's shares. */
export function manageOf(vault: VaultContract) {
  async function terms() {
    const { token, read } = await shareTokenOf(vault)
    const [[lockUp, notice, managementBps, performanceBps, feeTo, cap, minimum], bits] = await Promise.all([
      read('terms'),
      read('powers'),
    ])
    const powers = sharePowers.filter((_power, bit) => bits & (1 << bit))
    return { token, lockUp, notice, managementBps, performanceBps, feeTo, cap, minimum, powers }
  }

  async function give(
    name: (typeof shareOrders)[number],
    parts: { holder?: string; to?: string; shares?: TokenAmount },
  ) {
    const { token } = await shareTokenOf(vault)
    const next = {
      order: shareOrders.indexOf(name),
      holder: parts.holder === undefined ? zeroAddress : readAddress('holder', parts.holder),
      to: parts.to === undefined ? zeroAddress : readAddress('to', parts.to),
      shares: readUnits('shares', parts.shares ?? 0n, token),
    }
    return revise(vault, token.address, 'order', { tight: name === 'freeze' ? next : undefined, next })
  }

  return {
    terms,
    /** The value of one share and of all, after the fees that are due. Nobody sets it: it is worked out on each use. */
    async price() {
      const { token, read } = await shareTokenOf(vault)
      const one = 10n ** BigInt(token.decimals)
      const [price, value, supply, feesDue, mark, queued] = await Promise.all([
        read('convertToAssets', one),
        read('totalAssets'),
        read('totalSupply'),
        read('feesDue'),
        read('highWaterMark'),
        read('queuedShares'),
      ])
      return { token, price, value, supply, feesDue, highWaterMark: (mark * one) / 10n ** 36n, queued }
    },
    /** What is left out stays. Lower fees, a lower cap and a higher minimum hold at once, and the rest waits. */
    async setTerms(changes: ShareTerms) {
      const { token, powers: _, ...current } = await terms()
      const old = { ...current, order: shareOrders.indexOf('setTerms') }
      const next = { ...old, ...readShareTerms(changes, old, vault.baseAsset) }
      const tight = {
        ...old,
        managementBps: least(old.managementBps, next.managementBps),
        performanceBps: least(old.performanceBps, next.performanceBps),
        cap: least(old.cap, next.cap),
        minimum: (next.minimum > old.minimum ? next : old).minimum,
      }
      return revise(vault, token.address, 'terms', { old, tight, next })
    },
    /** Pays up to 50 places of the queue, as far as notice and cash allow. Anyone may. */
    async fulfill(): Promise<{ transaction: Hex | null; paid: bigint; queued: bigint }> {
      const { read, simulate, send } = await shareTokenOf(vault)
      const data = await simulate('fulfill', stepsAtOnce)
      const moves = decodeFunctionResult({ ...VaultShares, functionName: 'fulfill', data }).some((each) => each > 0n)
      const { transaction, events } = moves ? await send('fulfill', stepsAtOnce) : { transaction: null, events: [] }
      const paid = events.reduce((sum, event) => sum + (event.eventName === 'Withdraw' ? event.args.assets : 0n), 0n)
      return { transaction, paid, queued: await read('queuedShares') }
    },
    /** Mints the fees that are due, as every subscription and redemption also does. Anyone may. */
    async collectFees() {
      const { token, send } = await shareTokenOf(vault)
      const { transaction, events } = await send('collectFees')
      return { transaction, token, shares: events.find((event) => event.eventName === 'FeesPaid')?.args.shares ?? 0n }
    },
    /** Holds at once. The other four wait for the timelock. */
    freeze: (holder: string) => give('freeze', { holder }),
    unfreeze: (holder: string) => give('unfreeze', { holder }),
    issue: (to: string, shares: TokenAmount) => give('issue', { to, shares }),
    burn: (holder: string, shares: TokenAmount) => give('burn', { holder, shares }),
    forceTransfer: (holder: string, to: string, shares: TokenAmount) => give('forceTransfer', { holder, to, shares }),
  }
}
