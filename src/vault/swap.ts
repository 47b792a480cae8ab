import { encodeAbiParameters, parseAbiParameters } from 'viem'
import type { Address } from '../values/address.js'
import { formatMoney } from '../values/money.js'
import { Problem } from '../values/problem.js'
import { SwapAdapter } from './artifacts.js'
import { type VaultContract, vaultCall } from './contract.js'
import { adapterOf } from './integrations.js'
import { findToken, readBps, readLimit } from './module-input.js'
import { least, revise } from './module-policy.js'
import { moduleFaults } from './module-refusals.js'
import { readUnits, type TokenAmount } from './tokens.js'

export interface SwapOrder {
  /** Each token goes by its address, or by its symbol if the vault lists it. */
  readonly from: string
  readonly to: string
  readonly via?: string | undefined
  /** Of `from`. */
  readonly amount: TokenAmount
  /** Against the oracle's price, with the pools' fees. The default, and the most, is the policy's. */
  readonly slippageBps?: string | number | undefined
}

export interface SwapPolicy {
  readonly maxSlippageBps?: string | number | undefined
  /** The most that all swaps together may lose in any 24 hours, in the base asset, or `'none'`. */
  readonly dailyLoss?: TokenAmount | undefined
}

const layout = parseAbiParameters(
  '(address[] path, uint24[] fees, uint256 amount, uint16 slippageBps, uint48 deadline)',
)
const feeTiers = [100, 500, 3000, 10_000]
const lifetime = 600
/** When every route fails, these say least about why, and the last least of all. */
const vague = ['slippage_exceeded', 'reverted', 'no_route']

export function swapOf(vault: VaultContract) {
  const { connection } = vault
  const faults = { ...moduleFaults, money: (units: bigint) => formatMoney(units, vault.baseAsset) }

  async function policy() {
    const { adapter } = await adapterOf(vault, 'swap')
    const [[maxSlippageBps, dailyLoss], lossLeft] = await Promise.all([
      connection.read({ ...SwapAdapter, address: adapter, functionName: 'policy' }),
      connection.read({ ...SwapAdapter, address: adapter, functionName: 'lossLeft' }),
    ])
    return { adapter, maxSlippageBps, dailyLoss, lossLeft }
  }

  /** Simulates the swap at every fee tier, and keeps the one that brings most. */
  async function route(order: SwapOrder) {
    const { adapter, maxSlippageBps } = await policy()
    const [from, to] = await Promise.all([findToken(vault, order.from), findToken(vault, order.to)])
    const via: Address[] = order.via === undefined ? [] : [(await findToken(vault, order.via)).address]
    const amount = readUnits('amount', order.amount, from)
    const slippageBps = readBps('slippageBps', order.slippageBps ?? maxSlippageBps)
    const swap = { path: [from.address, ...via, to.address], amount, slippageBps }
    const deadline = (await connection.now()) + lifetime
    const routes = feeTiers.flatMap((fee) => (via.length > 0 ? feeTiers.map((next) => [fee, next]) : [[fee]]))
    const refusals: Problem[] = []
    const trials = routes.map(async (fees) => {
      const action = encodeAbiParameters(layout, [{ ...swap, fees, deadline }])
      try {
        const got = await connection.simulate({ to: vault.address, data: vaultCall('act', adapter, action) }, faults)
        return [{ action, fees, got: BigInt(got) }]
      } catch (error) {
        if (!(error instanceof Problem) || error.status !== 409) throw error
        refusals.push(error)
        return []
      }
    })
    const [best] = (await Promise.all(trials)).flat().sort((a, b) => Number(b.got - a.got))
    if (!best) throw refusals.sort((a, b) => vague.indexOf(a.code) - vague.indexOf(b.code))[0]
    return { adapter, action: best.action, quote: { from, to, amount, fees: best.fees, got: best.got } }
  }

  return {
    policy,
    /** What is left out stays as it is. What is looser waits for the timelock, and what is tighter holds at once. */
    async setPolicy({ maxSlippageBps, dailyLoss }: SwapPolicy) {
      const { adapter, ...old } = await policy()
      const next = {
        maxSlippageBps: readBps('maxSlippageBps', maxSlippageBps ?? old.maxSlippageBps),
        dailyLoss: readLimit('dailyLoss', dailyLoss ?? old.dailyLoss, vault.baseAsset),
      }
      const tight = {
        maxSlippageBps: least(old.maxSlippageBps, next.maxSlippageBps),
        dailyLoss: least(old.dailyLoss, next.dailyLoss),
      }
      return revise(vault, adapter, 'swap', { old, tight, next })
    },
    /** What `trade` would get now. It sends nothing. */
    quote: async (order: SwapOrder) => (await route(order)).quote,
    async trade(order: SwapOrder) {
      const { adapter, action, quote } = await route(order)
      return { ...quote, ...(await vault.act(adapter, action, faults)) }
    },
  }
}
