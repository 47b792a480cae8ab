import type { Account } from '../../values/address.js'
import type { Price } from '../../values/network.js'
import { associatedAccount, lookupTableIn, readAccounts, tokenPrograms } from './accounts.js'
import { limits, refusal } from './refusal.js'
import type { SolanaRpc } from './rpc.js'
import type { Instruction, Transaction } from './transaction.js'

/*
 * The scheme's rules are checked here and not by @x402/svm's verifier. In 2.27 that lets the fee payer into Memo and
 * Lighthouse instructions, and with @solana/kit 8.6 it refuses every signature.
 */

type Tables = Record<Account, Account[]>

const computeBudget = ['ComputeBudget111111111111111111111111111111']
/** Memo, and Lighthouse, whose assertions some wallets add. */
const harmless = ['MemoSq4gqABAXKb96qnH8TysNcWxMyWCqXgDLGmfcHr', 'L2TExMFKdjpN9kozasaurPirfHy9P8sbXoAN1qA3S95']

const shapes = {
  setUnitLimit: { programs: computeBudget, tag: 2, length: 5 },
  setUnitPrice: { programs: computeBudget, tag: 3, length: 9 },
  transferChecked: { programs: tokenPrograms, tag: 12, length: 10 },
}

/**
 * Refuses a transaction that does anything but pay the price, or that would cost the fee payer more than a capped
 * fee. Yields the token accounts that it moves the money between, and the program that is to move it.
 */
export async function checkRules(rpc: SolanaRpc, feePayer: Account, transaction: Transaction, price: Price) {
  if (transaction.feePayer !== feePayer) throw refusal('feePayer')
  const transfer = checkLayout(transaction.instructions)
  const keys = keysOf(transaction, await readTables(rpc, transaction))
  const accounts = transaction.instructions.flatMap((each) => each.accounts.map((index) => keys[index]))
  if ([...keys, ...accounts].includes(undefined)) throw refusal('lookup')
  // Whatever program is handed a signer may spend its SOL.
  if (accounts.includes(feePayer)) throw refusal('feePayerUsed')

  const [source, mint, destination, authority] = transfer.accounts.map((index) => keys[index])
  if (!source || authority !== transaction.signer) throw refusal('signers')
  if (mint !== price.asset) throw refusal('asset')
  const till = await associatedAccount(price.payTo, transfer.program, mint)
  // A transfer from an account to itself succeeds, and moves nothing.
  if (!destination || destination !== till || destination === source) throw refusal('payee')
  if (transfer.data.readBigUInt64LE(1) !== price.amount) throw refusal('amount')
  return { source, destination, program: transfer.program }
}

/** Yields the transfer. */
function checkLayout(instructions: readonly Instruction[]): Instruction {
  const [limit, unitPrice, transfer, ...rest] = instructions
  if (!transfer || instructions.length > limits.instructions) throw refusal('length')
  if (!is(limit, 'setUnitLimit') || !is(unitPrice, 'setUnitPrice') || !is(transfer, 'transferChecked')) {
    throw refusal('layout')
  }
  if (!rest.every(({ program }) => harmless.includes(program))) throw refusal('layout')
  const [units, each] = [BigInt(limit.data.readUInt32LE(1)), unitPrice.data.readBigUInt64LE(1)]
  if (units > limits.computeUnits || each > limits.unitPrice || units * each > limits.priorityFee * 1_000_000n) {
    throw refusal('fee')
  }
  return transfer
}

function is(instruction: Instruction | undefined, name: keyof typeof shapes): instruction is Instruction {
  const { programs, tag, length } = shapes[name]
  return instruction?.data.length === length && instruction.data[0] === tag && programs.includes(instruction.program)
}

async function readTables(rpc: SolanaRpc, { lookups }: Transaction): Promise<Tables> {
  if (lookups.length === 0) return {}
  const addresses = lookups.map(({ lookupTableAddress }) => lookupTableAddress)
  const { accounts } = await readAccounts(rpc, addresses)
  return Object.fromEntries(addresses.map((address, index) => [address, lookupTableIn(accounts[index]) ?? []]))
}

/** A table only grows, so an index means now what it will mean when the transaction runs. */
function keysOf({ keys, lookups }: Transaction, tables: Tables): (Account | undefined)[] {
  const loaded = (kind: 'writableIndexes' | 'readonlyIndexes') =>
    lookups.flatMap((lookup) => lookup[kind].map((index) => tables[lookup.lookupTableAddress]?.[index]))
  return [...keys, ...loaded('writableIndexes'), ...loaded('readonlyIndexes')]
}
