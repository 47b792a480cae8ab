import { estimateFeesPerGas, getBalance } from 'viem/actions'
import type { Address } from '../values/address.js'
import type { Connection } from './connection.js'

const gasOfHundredPayments = 100n * 300_000n
/** A hundredth of the native coin. Where gas is dear, more than this should not leave unasked. */
const mostUnasked = 10n ** 16n

/**
 * Sends a delegate gas from the owner's own wallet, and returns how much. Without an `amount`, one that is nearly out
 * is topped up to about a hundred payments' worth. The vault never pays for gas, since no limit would cover that.
 */
export async function sendStipend(connection: Connection, delegate: Address, amount?: bigint): Promise<bigint> {
  const value = amount ?? (await shortfallOf(connection, delegate))
  if (value > 0n) await connection.send({ to: delegate, value })
  return value
}

async function shortfallOf(connection: Connection, address: Address): Promise<bigint> {
  const [{ maxFeePerGas }, balance] = await connection.ask((client) =>
    Promise.all([estimateFeesPerGas(client), getBalance(client, { address })]),
  )
  const wanted = gasOfHundredPayments * maxFeePerGas
  const target = wanted < mostUnasked ? wanted : mostUnasked
  return balance < target / 4n ? target - balance : 0n
}
