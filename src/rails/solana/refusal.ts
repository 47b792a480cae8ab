import { Problem } from '../../values/problem.js'

export const limits = {
  instructions: 6,
  computeUnits: 400_000n,
  /** In millionths of a lamport. */
  unitPrice: 5_000_000n,
  /** In lamports. As much again as the two signatures cost. */
  priorityFee: 10_000n,
}

const again = 'Nothing was charged: sign a new payment.'

/** Each has a code, x402's name for it, and what the buyer is told. */
const refusals = {
  signers: [
    'invalid_transaction',
    'payload_excessive_signers',
    "The transaction must have two signers: the listed feePayer, and the token account's owner or delegate.",
  ],
  signature: [
    'invalid_signature',
    'payload_signature_invalid',
    "The transaction's second signature is not its payer's. Sign its message with the payer's key.",
  ],
  feePayer: [
    'invalid_transaction',
    'fee_payer_mismatch',
    "The transaction has another fee payer. Name the one in the challenge's extra.feePayer.",
  ],
  feePayerUsed: [
    'invalid_transaction',
    'payload_transaction_fee_payer_transferring_funds',
    'The fee payer pays only the fee. Leave it and its tokens out of every instruction.',
  ],
  length: [
    'invalid_transaction',
    'payload_transaction_instructions_length',
    `The transaction must have 3 to ${limits.instructions} instructions.`,
  ],
  layout: [
    'invalid_transaction',
    'payload_transaction',
    'The instructions must be SetComputeUnitLimit, SetComputeUnitPrice, TransferChecked, and then only Memo or Lighthouse.',
  ],
  fee: [
    'fee_too_high',
    'payload_transaction_instructions_compute_price_instruction_too_high',
    `Ask for at most ${limits.computeUnits} compute units, ${limits.unitPrice} microlamports each and ${limits.priorityFee} lamports in all.`,
  ],
  lookup: [
    'invalid_transaction',
    'smart_wallet_alt_resolution_failed',
    'The transaction names an account that neither it nor its lookup tables have. Sign one without tables.',
  ],
  asset: ['wrong_asset', 'payload_mint_mismatch', 'The transfer is in another mint. Pay in the listed asset.'],
  program: [
    'wrong_asset',
    'payload_mint_mismatch',
    'The transfer calls another token program. Call the one that owns the mint.',
  ],
  payee: [
    'wrong_payee',
    'payload_recipient_mismatch',
    'The transfer must go to the associated token account of the listed payTo, from another account.',
  ],
  payeeAccount: [
    'wrong_payee',
    'payload_recipient_mismatch',
    'The payee has no associated token account that can receive this mint. Pay another listed price.',
  ],
  amount: ['wrong_amount', 'payload_amount_mismatch', 'The transfer is for another amount. Pay exactly the price.'],
  expiring: [
    'payment_expiring',
    'payload_transaction',
    "The transaction's blockhash is too old to outlast the work. Sign again with the latest one.",
  ],
  payment_expired: ['payment_expired', 'transaction_failed', `The blockhash has expired, or is unknown. ${again}`],
  insufficient_funds: ['insufficient_funds', undefined, `The token account does not hold the price. ${again}`],
  payment_used: ['payment_used', undefined, 'This transaction is on chain already. Sign a new one.'],
  payment_rejected: [
    'payment_rejected',
    'transaction_simulation_failed',
    `The chain refuses the transaction: the account may be frozen, or not the signer's to spend. ${again}`,
  ],
} as const

type Fault = keyof typeof refusals
/** How a payment that was held can fail. The ledger keeps it as the reason. */
export type Failure = Extract<Fault, 'payment_expired' | 'insufficient_funds' | 'payment_used' | 'payment_rejected'>

export function refusal(fault: Fault): Problem {
  const [code, name, detail] = refusals[fault]
  const reason = name ? `invalid_exact_svm_${name}` : fault === 'payment_used' ? 'duplicate_settlement' : code
  return new Problem(402, code, detail, { reason })
}

export function feePayerEmpty(): Problem {
  const detail = "The seller's fee payer has too little SOL. Nothing was charged: retry later, or pay another price."
  return new Problem(503, 'signer_out_of_gas', detail, { retryAfter: 30 })
}

/** The seller's token or token account has changed since start-up. */
export function assetUnavailable(why: string): Problem {
  const detail = `The seller cannot take this token now: ${why}. Nothing was charged: pay another listed price.`
  return new Problem(503, 'asset_unavailable', detail)
}
