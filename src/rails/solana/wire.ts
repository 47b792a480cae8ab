/*
 * A payment's transaction is the byte 2, the fee payer's signature, the payer's, and the message that both sign.
 * Its evidence in the ledger is that in base 64, with zeros in the fee payer's place.
 */

export const method = 'solana'

export const feePayerSlot = 1
export const payerSlot = 65
export const messageStart = 129

export function messageIn(transaction: string): Buffer {
  return Buffer.from(transaction, 'base64').subarray(messageStart)
}
