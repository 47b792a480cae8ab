import { pad } from 'viem'
import { type Address, addressPattern, type Hex } from '../values/address.js'
import { formatMoney } from '../values/money.js'
import type { Token } from '../values/network.js'
import { InputError } from '../values/problem.js'
import type { VaultContract } from './contract.js'
import { readAddress, readNamed } from './input.js'
import { readToken, readUnits, type TokenAmount } from './tokens.js'

/** The largest limit that a policy can hold, which stands for none. */
export const unlimited = 2n ** 128n - 1n

/** CCTP's numbers for networks. */
const domains = new Map(
  Object.entries({ ethereum: 0, avalanche: 1, optimism: 2, arbitrum: 3, solana: 5, base: 6, polygon: 7 }),
)

export function readBps(name: string, typed: string | number, most = 9999): number {
  return readNamed(name, String(typed), (text) => {
    if (/^\d{1,4}$/.test(text) && Number(text) <= most) return Number(text)
    throw new InputError(`write whole basis points from 0 to ${most}, such as 50 for 0.5%`)
  })
}

/** An amount, or `none`. */
export function readLimit(name: string, amount: TokenAmount, token: Token): bigint {
  const units = amount === 'none' ? unlimited : readUnits(name, amount, token)
  if (units > unlimited) throw new InputError(`${name} ${amount}: write a smaller amount, or none`)
  return units
}

export function readDestination(network: string | number, recipient: string): { domain: number; recipient: Hex } {
  const domain = readNamed('domain', String(network), (text) => {
    const number = /^\d{1,9}$/.test(text) ? Number(text) : domains.get(text.toLowerCase())
    if (number === undefined) throw new InputError(`write CCTP's number, or one of ${[...domains.keys()].join(', ')}`)
    return number
  })
  if (/^0x(?!0{64})[\da-fA-F]{64}$/.test(recipient)) return { domain, recipient: recipient.toLowerCase() as Hex }
  if (domain === domains.get('solana')) {
    throw new InputError('the recipient on Solana is a USDC token account: write its 32 bytes in hex')
  }
  return { domain, recipient: pad(readAddress('recipient', recipient).toLowerCase() as Hex) }
}

/** A token by its address, or by its symbol if the vault lists it. */
export async function findToken(vault: VaultContract, name: string): Promise<Token<Address>> {
  const { connection } = vault
  if (addressPattern.test(name)) return readToken(connection, readAddress('token', name))
  const listed = await Promise.all((await vault.read('assets')).map((asset) => readToken(connection, asset)))
  const [found, other] = listed.filter(({ symbol }) => symbol.toLowerCase() === name.toLowerCase())
  if (found && !other) return found
  const known = listed.map(({ symbol }) => symbol).join(', ')
  throw new InputError(`${JSON.stringify(name)} names no one asset of the vault (${known}): give the token's address`)
}

export function formatLimit(units: bigint, token: Token): string {
  return units === unlimited ? 'none' : formatMoney(units, token)
}
