import { hash } from 'node:crypto'
import {
  type Address,
  getBase58Encoder,
  getCompiledTransactionMessageCodec,
  getPublicKeyFromAddress,
  type SignatureBytes,
  verifySignature,
} from '@solana/kit'
import { z } from 'zod'
import type { Account } from '../../values/address.js'
import { payloadReader } from '../x402/payload.js'
import { refusal } from './refusal.js'
import { feePayerSlot, messageStart, payerSlot } from './wire.js'

/** A transaction that its payer has signed. Nothing is known yet of what it does. */
export interface Transaction {
  /** See `wire.ts`. */
  readonly evidence: string
  /** Of its message, which is all that the chain knows it by. */
  readonly digest: string
  readonly feePayer: Account
  readonly signer: Account
  readonly blockhash: Uint8Array
  /** Instructions name these by index, and after them the entries of `lookups`: first all that are writable. */
  readonly keys: readonly Account[]
  readonly lookups: readonly {
    readonly lookupTableAddress: Account
    readonly writableIndexes: readonly number[]
    readonly readonlyIndexes: readonly number[]
  }[]
  readonly instructions: readonly Instruction[]
}

export interface Instruction {
  readonly program: Account
  readonly accounts: readonly number[]
  readonly data: Buffer
}

const largest = 1232
const inBase64 = 'must be a transaction in base 64'
const exact = z.object({ transaction: z.string(inBase64).regex(/^[\w+/-]+={0,2}$/, inBase64) })

/** Reads the payload of the `exact` scheme on Solana, and checks the payer's signature. */
export async function readTransaction(payload: unknown): Promise<Transaction> {
  const wire = Buffer.from(payloadReader.parse(exact, payload, 'payload').transaction, 'base64')
  if (wire.length > largest) throw payloadReader.malformed(`payload.transaction: must be at most ${largest} bytes`)
  const signatures = wire[0] ?? 0
  const bytes = wire.subarray(1 + 64 * signatures)
  const message = decodeMessage(bytes)
  if (message?.header.numSignerAccounts !== signatures) {
    throw payloadReader.malformed('payload.transaction: must be a legacy or version 0 Solana transaction')
  }
  const [feePayer, signer] = message.staticAccounts
  if (signatures !== 2 || !feePayer || !signer) throw refusal('signers')
  if (!(await isSignedBy(signer, bytes, wire.subarray(payerSlot, messageStart)))) throw refusal('signature')
  return {
    evidence: wire.fill(0, feePayerSlot, payerSlot).toString('base64'),
    digest: hash('sha256', bytes),
    feePayer,
    signer,
    blockhash: Uint8Array.from(getBase58Encoder().encode(message.lifetimeToken)),
    keys: message.staticAccounts,
    lookups: (message.version === 0 && message.addressTableLookups) || [],
    instructions: message.instructions.map(({ programAddressIndex, accountIndices = [], data = [] }) => ({
      program: message.staticAccounts[programAddressIndex] ?? '',
      accounts: accountIndices,
      data: Buffer.from([...data]),
    })),
  }
}

/** A message has one spelling. A node would read padding or a long count as another message, with another digest. */
function decodeMessage(bytes: Buffer) {
  try {
    const codec = getCompiledTransactionMessageCodec()
    const message = codec.decode(bytes)
    if (message.version !== 'legacy' && message.version !== 0) return undefined
    return bytes.equals(Uint8Array.from(codec.encode(message))) ? message : undefined
  } catch {
    return undefined
  }
}

function isSignedBy(signer: Address, message: Uint8Array, signature: Uint8Array): Promise<boolean> {
  return getPublicKeyFromAddress(signer)
    .then((key) => verifySignature(key, signature as SignatureBytes, message))
    .catch(() => false)
}
