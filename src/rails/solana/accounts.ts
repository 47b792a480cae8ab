import { type Address, getAddressDecoder, getAddressEncoder, getProgramDerivedAddress, isAddress } from '@solana/kit'
import type { Account } from '../../values/address.js'
import type { AtSlot, SolanaRpc } from './rpc.js'

export interface ChainAccount {
  readonly program: Account
  readonly lamports: number
  readonly data: Buffer
}

export interface TokenAccount {
  readonly mint: Account
  readonly owner: Account
  readonly amount: bigint
  readonly frozen: boolean
  readonly delegate: Account | undefined
  readonly allowance: bigint
}

export interface Mint {
  readonly program: Account
  readonly decimals: number
  /** Why a transfer of it might not bring the payee its exact amount. */
  readonly hazard: string | undefined
}

/** Lists the blockhashes that a transaction may name, newest first. */
export const recentBlockhashes = 'SysvarRecentB1ockHashes11111111111111111111'

export const tokenPrograms = [
  'TokenkegQfeZyiNwAJbNbGKPFXCWuBvf9Ss623VQ5DA',
  'TokenzQdBNbLqP5VEhdkAS6EPFLC1PHnBqCXEpPxuEb',
]
const associatedTokenProgram = 'ATokenGPvbdGVxr1b2hvZbsiqW5xWH25efTNsLJA8knL' as Address
const lookupTableProgram = 'AddressLookupTab1e1111111111111111111111111'
const mintSize = 82
/** Token-2022 pads a mint to this size too. A byte that says which it is comes next, and then the extensions. */
const accountSize = 165
const kinds = { mint: 1, account: 2 }
const extensions = { transferFee: 1, transferHook: 14 }

type Encoded = { owner: Account; lamports: number; data: [string, string] } | null

/** Reads accounts as of one confirmed slot. */
export async function readAccounts(rpc: SolanaRpc, addresses: readonly Account[]) {
  const options = { encoding: 'base64', commitment: 'confirmed' }
  const { context, value } = await rpc.ask<AtSlot<Encoded[]>>('getMultipleAccounts', addresses, options)
  const accounts = value.map((found): ChainAccount | undefined =>
    found ? { program: found.owner, lamports: found.lamports, data: Buffer.from(found.data[0], 'base64') } : undefined,
  )
  return { slot: context.slot, accounts }
}

/** Where an owner receives a mint. Nothing if one of the three is not an address. */
export async function associatedAccount(owner: Account, program: Account, mint: Account): Promise<Account | undefined> {
  const parts = [owner, program, mint]
  if (!parts.every(isAddress)) return undefined
  const seeds = parts.map((part) => getAddressEncoder().encode(part))
  return (await getProgramDerivedAddress({ programAddress: associatedTokenProgram, seeds }))[0]
}

export function tokenAccountIn(account: ChainAccount | undefined): TokenAccount | undefined {
  if (!isToken(account, accountSize, kinds.account) || account.data[108] === 0) return undefined
  const { data } = account
  return {
    mint: addressAt(data, 0),
    owner: addressAt(data, 32),
    amount: data.readBigUInt64LE(64),
    delegate: data[72] === 1 ? addressAt(data, 76) : undefined,
    frozen: data[108] === 2,
    allowance: data.readBigUInt64LE(121),
  }
}

export function mintIn(account: ChainAccount | undefined): Mint | undefined {
  if (!isToken(account, mintSize, kinds.mint) || account.data[45] !== 1) return undefined
  return { program: account.program, decimals: account.data.readUInt8(44), hazard: hazardIn(account.data) }
}

export function lookupTableIn(account: ChainAccount | undefined): Account[] | undefined {
  if (account?.program !== lookupTableProgram) return undefined
  const entries = account.data.subarray(56)
  return Array.from({ length: Math.floor(entries.length / 32) }, (_, index) => addressAt(entries, 32 * index))
}

/** How many blocks have followed a blockhash. Nothing when it is too old, or too new for this node. */
export function ageOf(blockhash: Uint8Array, list: ChainAccount | undefined): number | undefined {
  // Each entry is a hash and a fee, after the count.
  const offset = (list?.data.indexOf(blockhash, 8) ?? -1) - 8
  return offset >= 0 && offset % 40 === 0 ? offset / 40 : undefined
}

function isToken(account: ChainAccount | undefined, size: number, kind: number): account is ChainAccount {
  if (!account || !tokenPrograms.includes(account.program)) return false
  return account.data.length === size || account.data[accountSize] === kind
}

/** Some dollar coins have both extensions, switched off. */
function hazardIn(mint: Buffer): string | undefined {
  for (let at = accountSize + 1; at + 4 <= mint.length; at += 4 + mint.readUInt16LE(at + 2)) {
    const type = mint.readUInt16LE(at)
    const isSet = (from: number, length: number) => mint.subarray(at + 4 + from, at + 4 + from + length).some(Boolean)
    // The rate in force, and the one that is to follow it.
    if (type === extensions.transferFee && (isSet(88, 2) || isSet(106, 2))) return 'it takes a fee from each transfer'
    if (type === extensions.transferHook && isSet(32, 32)) return 'it runs a hook on each transfer'
  }
  return undefined
}

function addressAt(data: Buffer, offset: number): Account {
  return getAddressDecoder().decode(data.subarray(offset, offset + 32))
}
