import { encodeAbiParameters, maxUint256, parseAbiParameters } from 'viem'
import type { Address } from '../values/address.js'
import { formatMoney } from '../values/money.js'
import type { Token } from '../values/network.js'
import { Problem } from '../values/problem.js'
import { PositionAdapter, VaultShares } from './artifacts.js'
import type { VaultContract } from './contract.js'
import { readAddress } from './input.js'
import { adapterOf } from './integrations.js'
import { findToken, readBps, readLimit, unlimited } from './module-input.js'
import { least, revise } from './module-policy.js'
import { moduleFaults } from './module-refusals.js'
import type { Faults } from './refusals.js'
import { readToken, readUnits, type TokenAmount } from './tokens.js'

export interface MarketPolicy {
  /** The most that may be put in, net of what came out, in the market's asset. The default is `'none'`. */
  readonly cap?: TokenAmount | undefined
  /** The most that a deposit or withdrawal may lose. The default is 0 for `lend`, and 10 for `earn`. */
  readonly maxLossBps?: string | number | undefined
}

const layout = parseAbiParameters('address id, bool deposits, uint256 amount')

/** A market of `lend` goes by its asset, and one of `earn` by the address of its ERC-4626 vault. */
export function marketsOf(vault: VaultContract, kind: 'lend' | 'earn') {
  const { connection } = vault

  async function find(name: string) {
    const { adapter } = await adapterOf(vault, kind)
    const id = kind === 'lend' ? (await findToken(vault, name)).address : readAddress('market', name)
    const contract = { ...PositionAdapter, address: adapter }
    const [ids, [asset, , maxLossBps, cap]] = await Promise.all([
      connection.read({ ...contract, functionName: 'markets' }),
      connection.read({ ...contract, functionName: 'marketOf', args: [id] }),
    ])
    return { adapter, id, asset, old: ids.includes(id) ? { id, cap, maxLossBps, writeOff: false } : undefined }
  }

  async function allowed(name: string) {
    const { old, ...market } = await find(name)
    if (old) return { ...market, old }
    const detail = `Market not allowed. The owner allows it with: scrip vault ${kind} allow ${market.id}`
    throw new Problem(409, 'market_not_allowed', detail)
  }

  async function assetOf(id: Address): Promise<Token<Address>> {
    if (kind === 'lend') return readToken(connection, id)
    const asset = await connection.read({ ...VaultShares, address: id, functionName: 'asset' }).catch((error) => {
      if (!(error instanceof Problem) || error.code !== 'reverted') throw error
      throw new Problem(409, 'not_a_market', `${id} is not an ERC-4626 vault. Check it and the RPC URL.`)
    })
    return readToken(connection, asset)
  }

  async function move(name: string, deposits: boolean, typed: TokenAmount) {
    const { adapter, id, ...market } = await allowed(name)
    const asset = await readToken(connection, market.asset)
    const amount = typed === 'all' && !deposits ? maxUint256 : readUnits('amount', typed, asset)
    const action = encodeAbiParameters(layout, [id, deposits, amount])
    const { transaction, got } = await vault.act(adapter, action, faultsOf(kind, id, asset))
    return { transaction, market: id, asset, amount: deposits ? amount : got }
  }

  return {
    deposit: (market: string, amount: TokenAmount) => move(market, true, amount),
    /** The amount is in the market's asset, or `'all'`. */
    withdraw: (market: string, amount: TokenAmount) => move(market, false, amount),
    /** Allows a market, or changes its policy. What is looser waits for the timelock. */
    async allow(market: string, policy: MarketPolicy = {}) {
      const { adapter, id, old } = await find(market)
      const cap = readLimit('cap', policy.cap ?? (old?.cap || unlimited), await assetOf(id))
      const maxLossBps = readBps('maxLossBps', policy.maxLossBps ?? old?.maxLossBps ?? (kind === 'lend' ? 0 : 10))
      const tight = old && { ...old, cap: least(old.cap, cap), maxLossBps: least(old.maxLossBps, maxLossBps) }
      return revise(vault, adapter, 'market', { old, tight, next: { id, cap, maxLossBps, writeOff: false } })
    },
    /** Stops deposits at once. The position is still valued, and can be withdrawn. */
    async close(market: string) {
      const { adapter, old } = await allowed(market)
      const next = { ...old, cap: 0n }
      return revise(vault, adapter, 'market', { tight: next, next })
    },
    /** Stops valuing the position, behind the timelock. */
    async writeOff(market: string) {
      const { adapter, old } = await allowed(market)
      return revise(vault, adapter, 'market', { next: { ...old, writeOff: true } })
    },
    async list() {
      const contract = { ...PositionAdapter, address: (await adapterOf(vault, kind)).adapter }
      const markets = (await connection.read({ ...contract, functionName: 'markets' })).map(async (id) => {
        const [[asset, , maxLossBps, cap, principal], position] = await Promise.all([
          connection.read({ ...contract, functionName: 'marketOf', args: [id] }),
          // A broken market must not keep its owner from seeing it and writing it off.
          connection.read({ ...contract, functionName: 'positionOf', args: [id] }).catch((error: unknown) => {
            if (error instanceof Problem && error.status === 409) return null
            throw error
          }),
        ])
        return { market: id, asset: await readToken(connection, asset), position, principal, cap, maxLossBps }
      })
      return Promise.all(markets)
    },
  }
}

function faultsOf(kind: string, id: Address, asset: Token): Faults {
  const money = (units: unknown) => formatMoney(BigInt(String(units)), asset)
  const allow = `scrip vault ${kind} allow ${id}`
  const aave = (why: string) => (): [string, string] => ['market_refused', `Aave refused it: ${why}.`]
  return {
    abi: moduleFaults.abi,
    remedies: {
      ...moduleFaults.remedies,
      OverMarketCap: ([, left]) => [
        'over_market_cap',
        `The market's cap leaves room for ${money(left)}. Deposit less, or have the owner raise it with: ${allow} --cap AMOUNT`,
      ],
      MarketLoss: ([loss, most]) => [
        'market_loss',
        `The vault would lose ${money(loss)}, and may lose ${money(most)}. If that is the market's fee, the owner accepts it with: ${allow} --max-loss-bps BPS`,
      ],
      // Aave 3.0 reverts with a number.
      ...(kind === 'lend' && {
        28: aave('the reserve is frozen, so it allows only withdrawals'),
        29: aave('the reserve is paused. Try again later'),
        51: aave("the reserve's supply cap is reached. Deposit less"),
      }),
    },
  }
}
