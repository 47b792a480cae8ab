import { SignatureEnvelope, TxEnvelopeTempo } from 'ox/tempo'
import { keccak256, toFunctionSelector } from 'viem/utils'
import { word } from '../../chain/multicall.js'
import { type Address, type Hex, sameAccount, toAddress } from '../../values/address.js'
import { chainIdOf, type Price } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import { credentialReader } from '../mpp/credential.js'

const transferSelector = toFunctionSelector('transferWithMemo(address,uint256,bytes32)')

/** Gas is priced in 18 decimals, and paid in tokens that have 6. */
const feeScale = 10n ** 12n

/** Only Tempo's own tokens have such addresses. Any other contract would run its code among other payers' reads. */
const tokenPattern = /^0x20c0{21}[\da-f]{16}$/i

/** Whether an access key may spend, or a configurable account accepts, only the chain can say. */
const ownKeys = ['secp256k1', 'p256', 'webAuthn']

/** A transaction whose signature is its payer's, and whose one call pays a price. Times are in seconds. */
export interface SignedTransfer {
  readonly raw: Hex
  readonly hash: Hex
  readonly payer: Address
  readonly memo: Hex
  readonly data: Hex
  readonly validAfter: number
  readonly validBefore: number
  /** The most that the payer spends on gas. */
  readonly fee: { readonly token: Address; readonly amount: bigint }
}

export function readTransaction(raw: Hex, price: Price<Address>): SignedTransfer {
  const transaction = decode(raw)
  const { signature, from, calls, chainId, validAfter = 0, validBefore, feePayerSignature, feeToken } = transaction
  if (chainId !== chainIdOf(price.network)) {
    throw new Problem(402, 'wrong_network', `The transaction is for chain ${chainId}. Sign one for ${price.network}.`)
  }
  const [{ to = '0x', data = '0x', value = 0n } = {}, ...others] = calls
  if (!signature || !ownKeys.includes(signature.type) || others.length > 0 || feePayerSignature !== undefined) {
    const detail =
      "Only one call is sent for a payer, signed by the account's own key, with no fee payer. Send any other transaction yourself, and then its hash."
    throw new Problem(402, 'unsupported_transaction', detail)
  }
  if (!from || !isSignedBy(from, transaction, signature)) {
    throw new Problem(402, 'invalid_signature', "The transaction's signature is not its sender's. Sign it again.")
  }
  const call = `${transferSelector}${word(price.payTo)}${word(price.amount)}`
  if (!sameAccount(to, price.asset) || value !== 0n || !data.startsWith(call) || data.length !== call.length + 64) {
    const detail = `The transaction is not the payment. Call transferWithMemo of ${price.asset}, for exactly ${price.amount} to ${price.payTo}.`
    throw new Problem(402, 'wrong_transfer', detail)
  }
  if (!validBefore) {
    throw new Problem(402, 'unsupported_transaction', 'The transaction never expires. Sign one with validBefore.')
  }
  if (typeof feeToken === 'string' && !tokenPattern.test(feeToken)) {
    throw new Problem(402, 'unsupported_transaction', `${feeToken} cannot pay fees. Name a TIP-20 token as feeToken.`)
  }
  const cost = (transaction.gas ?? 0n) * (transaction.maxFeePerGas ?? 0n)
  const fee = {
    token: typeof feeToken === 'string' ? feeToken : price.asset,
    amount: (cost + feeScale - 1n) / feeScale,
  }
  const memo: Hex = `0x${data.slice(-64)}`
  return { raw, hash: keccak256(raw), payer: toAddress(from), memo, data, validAfter, validBefore, fee }
}

/** Only the one spelling that the chain hashes is taken. */
function decode(raw: Hex): TxEnvelopeTempo.TxEnvelopeTempo {
  try {
    const transaction = TxEnvelopeTempo.deserialize(raw as TxEnvelopeTempo.Serialized)
    if (TxEnvelopeTempo.serialize(transaction) === raw) return transaction
  } catch {
    // Reported below: the library's messages repeat the input.
  }
  throw credentialReader.malformed('payload.signature: must be a signed Tempo transaction, of type 0x76')
}

function isSignedBy(
  address: Address,
  transaction: TxEnvelopeTempo.TxEnvelopeTempo,
  signature: SignatureEnvelope.SignatureEnvelope,
): boolean {
  // Such a sender was recovered from this very signature: only a transaction with a fee payer can name its own.
  if (signature.type === 'secp256k1') return true
  try {
    return SignatureEnvelope.verify(signature, { address, payload: TxEnvelopeTempo.getSignPayload(transaction) })
  } catch {
    return false
  }
}
