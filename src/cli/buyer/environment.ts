import { type Account, readAccount } from '../../client/account.js'
import { readDollars } from '../../client/dollars.js'
import { type Buyer, type BuyerOptions, channelFiles, createBuyer, voucherFiles } from '../../client/index.js'
import type { Network } from '../../values/network.js'
import { InputError } from '../../values/problem.js'

export function requireWallet(need: string): Account {
  const account = walletOf()
  if (!account) throw new InputError(`${need}: set SCRIP_KEY to your wallet's private key`)
  return account
}

/** The buyer that the environment describes. It may have no wallet. */
export function openBuyer(options: BuyerOptions = {}): Buyer {
  const rpcUrl = rpcUrlOf()
  return createBuyer({ account: walletOf(), vouchers: voucherFiles(), channels: channelFiles(), rpcUrl, ...options })
}

/** The vault that `--vault` names. Money leaves a vault only when a command says so, so there is no default. */
export async function vaultOf({ vault }: { readonly vault?: string }): Promise<BuyerOptions['vault']> {
  return vault === undefined ? undefined : (await import('../vault/environment.js')).chosenVault({ vault })
}

export function rpcUrlOf(): string | undefined {
  const rpcUrl = process.env.SCRIP_RPC_URL?.trim() || undefined
  if (rpcUrl !== undefined && !/^https?:\/\/[^@/]+(\/|$)/i.test(rpcUrl)) {
    throw new InputError('SCRIP_RPC_URL is not an http or https address with no user name: correct it, or unset it')
  }
  return rpcUrl
}

export function readAmountFlag(flag: string, typed: string | undefined): bigint | undefined {
  try {
    return typed === undefined ? undefined : readDollars(flag, typed)
  } catch (error) {
    // A shell reads $0.05 as its own name and .05, and $5 as nothing.
    if (!(error instanceof InputError) || !/^$|sh(\.\d+)?$/.test(typed ?? '')) throw error
    throw new InputError(`${flag} ${JSON.stringify(typed)}: the shell took the $, so put the amount in single quotes`)
  }
}

export function readCountFlag(flag: string, typed: string | undefined): bigint | undefined {
  if (typed === undefined) return undefined
  if (!/^\d{1,30}$/.test(typed.trim())) throw new InputError(`${flag} ${JSON.stringify(typed)}: write a whole number`)
  return BigInt(typed)
}

export function readNetworkFlag(typed: string | string[] | undefined): Network[] | undefined {
  return typed === undefined ? undefined : ([typed].flat() as Network[])
}

function walletOf(): Account | undefined {
  const key = process.env.SCRIP_KEY?.trim()
  return key ? readAccount('SCRIP_KEY', key) : undefined
}
