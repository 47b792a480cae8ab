import { type Failure, feePayerEmpty } from './refusal.js'
import type { Ask, AtSlot, SolanaRpc } from './rpc.js'

/** What the chain says of a transaction that it has confirmed. */
export interface Landing {
  readonly slot: number
  /** Absent when the transfer was made. */
  readonly failure: Failure | undefined
}

type Status = { slot: number; err: unknown; confirmationStatus: string | null } | null

/** The most that a node takes in one request. */
export const mostStatuses = 256

/** Looks among the last few minutes' transactions. One that is not there may be older, or still to come. */
export async function recentLandings(rpc: SolanaRpc, signatures: readonly string[]): Promise<(Landing | undefined)[]> {
  return (await rpc.ask<AtSlot<Status[]>>('getSignatureStatuses', signatures)).value.map(landingOf)
}

/**
 * How a transaction ended once its blockhash, which was good at `fromSlot`, has expired. Nothing until then.
 * Only a node that has finalised the expiry, and has every block since `fromSlot`, can say that it never landed.
 */
export function finalFate(rpc: SolanaRpc, signature: string, blockhash: string, fromSlot: number) {
  return rpc.onOneNode(async (ask): Promise<Landing | 'expired' | undefined> => {
    const valid = await ask<AtSlot<boolean>>('isBlockhashValid', blockhash, { commitment: 'finalized' })
    // Before `fromSlot`, a blockhash may be invalid for being too new.
    if (valid.value !== false || valid.context.slot < fromSlot) return undefined
    const search = { searchTransactionHistory: true }
    const { context, value } = await ask<AtSlot<Status[]>>('getSignatureStatuses', [signature], search)
    if (value[0] !== null) return landingOf(value[0])
    if (context.slot < valid.context.slot) return undefined
    await checkHistory(ask, fromSlot)
    return 'expired'
  })
}

export async function checkHistory(ask: Ask, fromSlot: number): Promise<void> {
  const first = await ask<number>('getFirstAvailableBlock')
  if (!(first <= fromSlot)) throw new Error(`its history starts at slot ${first}, after slot ${fromSlot}`)
}

/** Why a transaction would fail, if it would. It goes unsigned by the fee payer, so no node can submit it. */
export async function simulate(rpc: SolanaRpc, evidence: string, fromSlot: number): Promise<Failure | undefined> {
  const options = { encoding: 'base64', commitment: 'confirmed', sigVerify: false, minContextSlot: fromSlot }
  const { err } = (await rpc.ask<AtSlot<{ err: unknown }>>('simulateTransaction', evidence, options)).value
  if (err === null) return undefined
  const text = JSON.stringify(err)
  if (/^"(AccountNotFound|InsufficientFundsForFee)"$|ForRent":\{"account_index":0\}/.test(text)) throw feePayerEmpty()
  return failureOf(err)
}

function landingOf(status: Status | undefined): Landing | undefined {
  if (status?.confirmationStatus !== 'confirmed' && status?.confirmationStatus !== 'finalized') return undefined
  return { slot: status.slot, failure: status.err === null ? undefined : failureOf(status.err) }
}

function failureOf(error: unknown): Failure {
  if (error === 'BlockhashNotFound') return 'payment_expired'
  if (error === 'AlreadyProcessed') return 'payment_used'
  // The transfer is the third instruction, and 1 is both token programs' code for a short balance.
  return JSON.stringify(error) === '{"InstructionError":[2,{"Custom":1}]}' ? 'insufficient_funds' : 'payment_rejected'
}
