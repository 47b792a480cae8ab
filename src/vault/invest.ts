import { encodeFunctionData, erc20Abi } from 'viem'
import type { Address } from '../values/address.js'
import { formatMoney } from '../values/money.js'
import { Problem } from '../values/problem.js'
import type { VaultContract } from './contract.js'
import { readAddress } from './input.js'
import { shareTokenOf } from './share-token.js'
import { readUnits, type TokenAmount } from './tokens.js'

/** How far the price may move against the wallet between the quote and the block. */
const floorOf = (quoted: bigint) => (quoted * 995n) / 1000n

/** What an investor does with a vault's shares. */
export function investOf(vault: VaultContract) {
  const { connection, baseAsset } = vault
  const walletOr = (name: string, typed: string | undefined) =>
    typed === undefined ? connection.account.address : readAddress(name, typed)

  async function approve(spender: Address, amount: bigint): Promise<void> {
    const contract = { address: baseAsset.address, abi: erc20Abi } as const
    const { address } = connection.account
    const [held, allowed] = await Promise.all([
      connection.read({ ...contract, functionName: 'balanceOf', args: [address] }),
      connection.read({ ...contract, functionName: 'allowance', args: [address, spender] }),
    ])
    if (held < amount) {
      const detail = `${address} has only ${formatMoney(held, baseAsset)}. Subscribe less, or send it more.`
      throw new Problem(409, 'insufficient_funds', detail)
    }
    if (allowed >= amount) return
    const data = encodeFunctionData({ abi: erc20Abi, functionName: 'approve', args: [spender, amount] })
    await connection.send({ to: baseAsset.address, data })
  }

  return {
    /** Buys shares with an amount of the base asset, for the wallet or for `to`. */
    async subscribe(amount: TokenAmount, { to }: { readonly to?: string | undefined } = {}) {
      const [assets, receiver] = [readUnits('amount', amount, baseAsset), walletOr('to', to)]
      const { token, read, simulate, send } = await shareTokenOf(vault)
      // The terms are checked before the transfer, so their refusal comes before any gas is spent on an approval.
      await simulate('deposit', assets, receiver).catch((error: unknown) => {
        if (!(error instanceof Problem) || error.code !== 'reverted') throw error
      })
      const atLeast = floorOf(await read('previewDeposit', assets))
      await approve(token.address, assets)
      const { transaction, events } = await send('subscribe', assets, receiver, atLeast)
      const shares = events.find((event) => event.eventName === 'Deposit')?.args.shares ?? 0n
      return { transaction, token, assets, shares }
    },

    /** Redeems shares, or `'all'` that are free. With notice, or with `queue`, `assets` is null: they join the queue. */
    async redeem(amount: TokenAmount, { queue = false }: { readonly queue?: boolean | undefined } = {}) {
      const { token, read, send } = await shareTokenOf(vault)
      const { address } = connection.account
      const [[, notice], free, held] = await Promise.all([
        read('terms'),
        read('freeOf', address),
        read('balanceOf', address),
      ])
      // With none free, asking for all that is held gets the refusal that says why.
      const shares = amount === 'all' ? free || held : readUnits('shares', amount, token)
      if (queue || notice > 0) {
        const { transaction } = await send('requestRedemption', shares)
        const [, madeAt] = await read('requestOf', address)
        return { transaction, token, shares, assets: null, readyAt: new Date((madeAt + notice) * 1000) }
      }
      const { transaction, events } = await send(
        'cashOut',
        shares,
        address,
        floorOf(await read('previewRedeem', shares)),
      )
      const assets = events.find((event) => event.eventName === 'Withdraw')?.args.assets ?? 0n
      return { transaction, token, shares, assets, readyAt: null }
    },

    async cancel() {
      return { transaction: (await (await shareTokenOf(vault)).send('cancelRedemption')).transaction }
    },

    /** Collects what the queue has paid. */
    async claim({ to }: { readonly to?: string | undefined } = {}) {
      const { transaction, events } = await (await shareTokenOf(vault)).send('claim', walletOr('to', to))
      return { transaction, assets: events.find((event) => event.eventName === 'Claimed')?.args.assets ?? 0n }
    },

    /** What the wallet, or `holder`, has. `value` is null while a price is stale. */
    async holding(holder?: string) {
      const address = walletOr('holder', holder)
      const { token, read } = await shareTokenOf(vault)
      const [shares, free, locked, [queued, madeAt], claimable, frozen, [, notice]] = await Promise.all([
        read('balanceOf', address),
        read('freeOf', address),
        read('lockedOf', address),
        read('requestOf', address),
        read('claimable', address),
        read('isFrozen', address),
        read('terms'),
      ])
      const value = await read('previewRedeem', shares).catch((error: unknown) => {
        if (error instanceof Problem && error.status === 409) return null
        throw error
      })
      const readyAt = queued > 0n ? new Date((madeAt + notice) * 1000) : null
      return { holder: address, token, shares, value, free, locked, queued, readyAt, claimable, frozen }
    },
  }
}
