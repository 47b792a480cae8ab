import { erc20Abi } from 'viem'
import type { Address } from '../values/address.js'
import { parseMoney, toUnits } from '../values/money.js'
import type { Token } from '../values/network.js'
import { InputError, Problem } from '../values/problem.js'
import type { Connection } from './connection.js'
import { readNamed } from './input.js'
import { plain } from './refusals.js'

/** An amount as typed, such as `'$0.05'` or `'1.5 WETH'`, or a bigint of the token's smallest unit. */
export type TokenAmount = string | bigint

export async function readToken(connection: Connection, address: Address): Promise<Token<Address>> {
  const contract = { address, abi: erc20Abi } as const
  const [decimals, symbol] = await Promise.all([
    connection.read({ ...contract, functionName: 'decimals' }),
    // A few old tokens have no symbol that is text.
    connection.read({ ...contract, functionName: 'symbol' }).catch(() => 'tokens'),
  ]).catch((error: unknown) => {
    if (!(error instanceof Problem) || error.code !== 'reverted') throw error
    throw new InputError(`${address} is not a token on ${connection.network}: check it and the RPC URL`)
  })
  return { address, decimals, symbol: plain(symbol) }
}

/** Reads the amount called `name`. */
export function readUnits(name: string, amount: TokenAmount, token: Token): bigint {
  if (typeof amount === 'bigint' && amount >= 0n) return amount
  if (typeof amount !== 'string') throw new InputError(`${name} ${amount}: write it as text, or as units from 0n up`)
  // A shell reads $0.05 as its own name and .05, and $5 as nothing.
  if (/^$|sh(\.\d+)?$/.test(amount)) {
    throw new InputError(`${name} ${JSON.stringify(amount)}: the shell took the $, so put the amount in single quotes`)
  }
  return readNamed(name, amount, (text) => toUnits(parseMoney(text), token))
}
