import type { Problem } from '../../values/problem.js'

const reasons: Readonly<Record<string, string>> = {
  wrong_amount: 'invalid_exact_evm_payload_authorization_value_mismatch',
  wrong_payee: 'invalid_exact_evm_payload_recipient_mismatch',
  wrong_network: 'invalid_network',
  invalid_signature: 'invalid_exact_evm_payload_signature',
  payment_expired: 'invalid_exact_evm_payload_authorization_valid_before',
  payment_expiring: 'invalid_exact_evm_payload_authorization_valid_before',
  payment_not_yet_valid: 'invalid_exact_evm_payload_authorization_valid_after',
  payment_used: 'invalid_exact_evm_nonce_already_used',
  malformed_payment: 'invalid_payload',
}

/** x402's name for a refusal: the `reason` that a scheme gave it, the one for EIP-3009, or else its own code. */
export function reasonOf({ code, extra }: Problem): string {
  return typeof extra.reason === 'string' ? extra.reason : (reasons[code] ?? code)
}
