import { claimTaken } from '../../ledger/funds.js'
import type { Ledger } from '../../ledger/ledger.js'
import { type Address, toAddress } from '../../values/address.js'
import type { Price } from '../../values/network.js'
import { Problem } from '../../values/problem.js'

/** A payment must outlive its verification by this many seconds, for the work and a few blocks. */
const settleMargin = 10n

/** `to` is in lower case. */
export function checkTerms({ to, value }: { to: Address; value: bigint }, { payTo, amount }: Price): void {
  if (to !== payTo.toLowerCase()) {
    throw new Problem(402, 'wrong_payee', `The payment is to ${toAddress(to)}. Sign one to the payee ${payTo}.`)
  }
  if (value !== amount) {
    throw new Problem(402, 'wrong_amount', `The payment's amount is ${value}. Sign one for exactly ${amount}.`)
  }
}

/** `chainKnown` is false for the early look by our clock alone, which may be behind the chain's. */
export function checkWindow(
  { validAfter, validBefore }: { validAfter: bigint; validBefore: bigint },
  seconds: number,
  chainKnown: boolean,
): void {
  const now = BigInt(seconds)
  if (validBefore <= now) {
    throw new Problem(402, 'payment_expired', `The payment expired ${now - validBefore} s ago. Sign a new one.`)
  }
  if (validBefore < now + settleMargin) {
    const detail = `The payment expires in ${validBefore - now} s, too soon to settle. Sign one that lasts maxTimeoutSeconds.`
    throw new Problem(402, 'payment_expiring', detail)
  }
  if (chainKnown && validAfter >= now) {
    throw new Problem(
      402,
      'payment_not_yet_valid',
      'The payment is not valid yet. Sign one with validAfter in the past.',
    )
  }
}

/** Throws why a claim's payment was refused. It may look spent or expired just because we are settling it. */
export async function explain(ledger: Ledger, claim: string, error: unknown): Promise<never> {
  if (!(error instanceof Problem) || ![402, 412].includes(error.status)) throw error
  const state = await ledger.payments.claimState(claim)
  throw state ? claimTaken(state) : error
}
