import { isAddress } from '@solana/kit'
import { ChainUnavailable } from '../../chain/rpc.js'
import type { SolanaConfig } from '../../config/config.js'
import type { Account } from '../../values/address.js'
import type { Token } from '../../values/network.js'
import { InputError } from '../../values/problem.js'
import type { RailParts } from '../provision.js'
import { associatedAccount, type ChainAccount, mintIn, readAccounts, tokenAccountIn } from './accounts.js'
import type { FeePayer } from './fee-payer.js'
import { feePayerEmpty } from './refusal.js'
import type { SolanaRpc } from './rpc.js'

/** A Solana network on which this exchange has a node and a fee payer. */
export interface Cluster extends Pick<RailParts, 'ledger' | 'now' | 'log'> {
  readonly config: SolanaConfig
  readonly rpc: SolanaRpc
  readonly feePayer: FeePayer
}

/** The 890,880 that an account must keep, and a few fees. */
const leastLamports = 1_000_000
const standingAge = 2000

/** Checks the nodes, the mints, the payee's token accounts and the fee payer's balance. */
export async function checkCluster(cluster: Cluster): Promise<void> {
  const { config, rpc, feePayer } = cluster
  const fault = (text: string) => new InputError(`${config.network}: ${text}`)
  const typo = [config.payTo, ...config.assets.map(({ address }) => address)].find((each) => !isAddress(each))
  if (typo) throw fault(`${typo} is not a Solana address. Copy it again.`)
  await rpc.connect()
  try {
    for (const asset of config.assets) {
      const text = await faultOf(cluster, asset)
      if (text) throw fault(text)
    }
    if (!(await canPayFees(cluster))) {
      throw fault(`the fee payer ${feePayer.address} has less than 0.001 SOL to pay fees with. Send it some.`)
    }
  } catch (error) {
    throw error instanceof ChainUnavailable ? fault(`the node failed (${error.reason}). Check \`rpcUrl\`.`) : error
  }
}

/** Anyone may ask for the health, so its answer is shared for a moment. */
export function probeOf(cluster: Cluster): () => Promise<void> {
  let last: { at: number; funded: Promise<boolean> } | undefined
  return async () => {
    if (!last || Math.abs(cluster.now() - last.at) > standingAge)
      last = { at: cluster.now(), funded: canPayFees(cluster) }
    if (!(await last.funded)) throw feePayerEmpty()
  }
}

/** An associated token account can be frozen, or handed to another owner. */
export function canReceive(account: ChainAccount | undefined, payee: Account): boolean {
  const tokens = tokenAccountIn(account)
  return tokens?.owner === payee && !tokens.frozen
}

async function canPayFees({ rpc, feePayer }: Cluster): Promise<boolean> {
  const { accounts } = await readAccounts(rpc, [feePayer.address])
  return (accounts[0]?.lamports ?? 0) >= leastLamports
}

async function faultOf({ rpc, config: { payTo } }: Cluster, { address, decimals }: Token): Promise<string | undefined> {
  const read = async (account: Account) => (await readAccounts(rpc, [account])).accounts[0]
  const mint = mintIn(await read(address))
  if (!mint) return `${address} is not a token's mint on this network. Correct \`asset\`.`
  if (mint.decimals !== decimals)
    return `${address} has ${mint.decimals} decimals, not ${decimals}. Correct \`decimals\`.`
  if (mint.hazard) return `${address} cannot be paid exactly, since ${mint.hazard}. Take another token.`
  const account = await associatedAccount(payTo, mint.program, address)
  if (account && canReceive(await read(account), payTo)) return undefined
  return `payTo ${payTo} has no token account that can receive ${address}. Write a wallet's address, and send it some of the token once to create ${account}.`
}
