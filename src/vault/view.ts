import { erc20Abi, zeroAddress } from 'viem'
import type { Address } from '../values/address.js'
import { Problem } from '../values/problem.js'
import type { VaultContract } from './contract.js'
import { listDelegates } from './delegates.js'
import { listIntegrations } from './integrations.js'
import { queueOf } from './timelock.js'
import { readToken } from './tokens.js'

/** Amounts are in each token's smallest unit, and spans in seconds. */
export type VaultView = Awaited<ReturnType<typeof viewOf>>

export async function viewOf(vault: VaultContract) {
  const { address, baseAsset, connection } = vault
  const [name, owner, pendingOwner, paused, timelock, anyPayee, payees, reserved, available] = await Promise.all([
    vault.read('name'),
    vault.read('owner'),
    vault.read('pendingOwner'),
    vault.read('paused'),
    vault.read('timelock'),
    vault.read('anyPayee'),
    vault.read('payees'),
    vault.read('reserved'),
    vault.read('available'),
  ])
  const [value, assets, integrations, delegates, queue] = await Promise.all([
    vault.read('grossAssets').catch(unpriced),
    vault.read('assets').then((listed) => Promise.all(listed.map((asset) => holdingOf(vault, asset)))),
    listIntegrations(vault),
    listDelegates(vault),
    queueOf(vault),
  ])
  return {
    address,
    network: connection.network,
    name,
    owner,
    pendingOwner: pendingOwner === zeroAddress ? null : pendingOwner,
    paused,
    timelock,
    baseAsset,
    shares: vault.shares ?? null,
    /** Of everything that it holds, in the base asset. Null while a price is missing or stale. */
    value,
    reserved,
    available,
    assets,
    anyPayee,
    payees,
    integrations,
    delegates,
    queue,
  }
}

async function holdingOf(vault: VaultContract, address: Address) {
  const [token, [allowed, feed, maxAge], balance] = await Promise.all([
    readToken(vault.connection, address),
    vault.read('listingOf', address),
    vault.connection.read({ address, abi: erc20Abi, functionName: 'balanceOf', args: [vault.address] }),
  ])
  return { ...token, balance, allowed, feed: feed === zeroAddress ? null : feed, maxAge }
}

function unpriced(error: unknown): null {
  if (error instanceof Problem && error.code !== 'chain_unavailable') return null
  throw error
}
