import { type Address, sameAccount } from '../../values/address.js'
import type { Price } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import { checkTerms, checkWindow } from '../evm/terms.js'
import { permit2Address, proxies, type SchemeName } from './contracts.js'
import type { Authorization } from './payload.js'

/** In seconds, as for the payment itself. */
export const settleMargin = 10n

/** An `upto` payment that costs nothing spends no nonce. Only its claim guards it, which the ledger keeps for a day. */
const longestUpto = 24n * 3600n

const reasons: Readonly<Record<string, string>> = {
  wrong_payee: 'invalid_permit2_recipient_mismatch',
  wrong_amount: 'permit2_amount_mismatch',
  invalid_signature: 'invalid_permit2_signature',
  payment_expired: 'permit2_deadline_expired',
  payment_expiring: 'permit2_deadline_expired',
  payment_not_yet_valid: 'permit2_not_yet_valid',
  payment_used: 'permit2_invalid_nonce',
  payment_rejected: 'permit2_simulation_failed',
}

/** Throws a refusal under the name that x402 has for it with Permit2. */
export function renamed(error: unknown): never {
  const reason = error instanceof Problem && reasons[error.code]
  throw reason ? error.with({ reason }) : error
}

/** Throws unless what was signed is what the price asks. `signer` is the one that would settle it. */
export function checkSigned(scheme: SchemeName, authorization: Authorization, price: Price, signer: Address): void {
  const { spender, permitted, witness } = authorization
  if (!sameAccount(spender, proxies[scheme])) {
    const detail = `The payment's spender is ${spender}. Sign one for x402's ${scheme} proxy, ${proxies[scheme]}.`
    throw new Problem(402, 'wrong_spender', detail, { reason: 'invalid_permit2_spender' })
  }
  if (!sameAccount(permitted.token, price.asset)) {
    const detail = `The payment is signed for the token ${permitted.token}. Sign one for ${price.asset}.`
    throw new Problem(402, 'wrong_asset', detail, { reason: 'permit2_token_mismatch' })
  }
  if (scheme === 'upto' && witness.facilitator !== signer.toLowerCase()) {
    const detail = `The payment can be settled only by ${witness.facilitator}. Sign one for the facilitator ${signer}.`
    throw new Problem(402, 'wrong_facilitator', detail, { reason: 'upto_facilitator_mismatch' })
  }
  checkTerms({ to: witness.to, value: permitted.amount }, price)
}

/** See `checkWindow`. */
export function checkTime(scheme: SchemeName, authorization: Authorization, seconds: number, chainKnown: boolean) {
  const { deadline, witness } = authorization
  checkWindow({ validAfter: witness.validAfter - 1n, validBefore: deadline + 1n }, seconds, chainKnown)
  if (scheme === 'upto' && deadline > BigInt(seconds) + longestUpto) {
    const detail = 'An upto payment may last 24 hours at most. Sign one that lasts maxTimeoutSeconds.'
    throw new Problem(402, 'payment_too_long', detail)
  }
}

/** `stale` says that a permit came with the payment, and its nonce is not the token's next. */
export function allowanceRequired({ from, permitted }: Authorization, allowance: bigint, stale: boolean): Problem {
  const remedy = stale ? "The EIP-2612 permit's nonce is not the payer's next: sign a new payment, or call" : 'Call'
  const detail =
    `${from} lets Permit2 draw ${allowance}; the price is ${permitted.amount}. ` +
    `${remedy} approve(${permit2Address}, AMOUNT) on the token ${permitted.token} and retry.`
  return new Problem(412, 'permit2_allowance_required', detail)
}
