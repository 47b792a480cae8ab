import { z } from 'zod'
import { recordFiles } from '../../client/record-files.js'
import { InputError } from '../../values/problem.js'
import { type Connection, connect } from '../../vault/connection.js'
import { VaultContract } from '../../vault/contract.js'
import { readAddress } from '../../vault/input.js'
import { type Vault, vaultOf } from '../../vault/open.js'
import { requireWallet, rpcUrlOf } from '../buyer/environment.js'
import type { VaultOptions } from './command.js'

/** Whether a command sends transactions, and so needs SCRIP_KEY. */
type Use = 'read' | 'write'

const activeFiles = () =>
  recordFiles({ folder: 'vaults', schema: z.object({ address: z.string() }), remedy: 'Delete it' }, undefined)

export async function openConnection(use: Use): Promise<Connection> {
  const account = use === 'write' ? requireWallet('This sends a transaction') : undefined
  const rpcUrl = rpcUrlOf()
  if (!rpcUrl) throw new InputError("A vault lives on a chain: set SCRIP_RPC_URL to a node's address")
  return connect({ rpcUrl, account })
}

/** The vault that `--vault` names, or else the one that was set for the node's network. */
export async function chosenVault(options: VaultOptions, use: Use = 'write'): Promise<Vault> {
  const named = options.vault === undefined ? undefined : readAddress('--vault', options.vault)
  const connection = await openConnection(use)
  const address = named ?? (await activeFiles().list('active', connection.network))[0]?.address
  if (address === undefined) {
    throw new InputError(`No vault is set on ${connection.network}: give --vault, or run scrip vault set ADDRESS`)
  }
  return vaultOf(await VaultContract.at(connection, readAddress('vault', address)))
}

export function setActive({ network, address }: Vault): Promise<void> {
  return activeFiles().save(['active', network, 'vault'], { address })
}
