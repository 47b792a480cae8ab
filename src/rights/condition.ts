import type { Account, Address, Hex } from '../values/address.js'
import type { Network, Price } from '../values/network.js'
import { Problem } from '../values/problem.js'
import type { HolderProof, PaymentProof, Proof } from './proof.js'

/** Serialised, anything in the model is an object whose `kind` says how to read the rest. */
export interface Tagged {
  readonly kind: string
  readonly [term: string]: unknown
}

/** Something a buyer proves and a verifier checks. */
export interface Condition {
  readonly kind: string
  /** Its proof is free to make and goes stale, so a continuation does not keep it. */
  readonly fresh?: boolean
  /** It is about whoever exercises the right, who must therefore be known. */
  readonly needsCaller?: boolean
  /** Does what the condition asks. One that the verifier can check alone yields no proof. */
  prove(prover: Prover, step?: Step): Promise<Proof | undefined>
  /** Checks the proof of this kind, if one was presented. Throws a `Problem` when the condition does not hold. */
  verify(proof: Proof | undefined, verifier: Verifier): Finding | Promise<Finding>
  toJSON(): Tagged
}

/** One condition's place in an exercise that may be interrupted. */
export interface Step {
  /** What an earlier try of this step noted. */
  readonly hint: unknown
  /** Saves JSON in the continuation. Call it before anything that must not be done twice. */
  note(hint: unknown): Promise<void>
}

/** A JSON-RPC node. */
export interface Node {
  request<Result>(method: string, params: readonly unknown[]): Promise<Result>
  /** Blocks that must hold a transaction, counting its own. */
  readonly confirmations: number
}

export interface ChainCall {
  readonly network: Network
  readonly to: Address
  readonly data: Hex
  readonly value: bigint
}

/** What a buyer can do. Conditions do no I/O themselves, and refuse when the prover lacks what they need. */
export interface Prover {
  /** Who exercises the right. Someone else may pay. */
  readonly address?: Address | undefined
  /** Pays one of the prices. */
  pay?(prices: readonly Price[]): Promise<PaymentProof>
  /** Signs the next claim on a channel, for one of the prices. */
  payByChannel?(prices: readonly Price[]): Promise<PaymentProof>
  /** Shows who the buyer is. */
  identify?(): Promise<HolderProof>
  node?(network: Network): Node | undefined
  /** Sends a transaction, once however often the step is resumed, and yields its hash when it is confirmed. */
  transact?(call: ChainCall, step?: Step): Promise<Hex>
  /** A fulfillment of the crypto-condition at `uri`, for the verifier's challenge and this request. */
  fulfil?(uri: string): Promise<{ readonly fulfillment: string; readonly nonce: string }>
  /** The id of the buyer's agreement for a document. */
  agreement?(documentId: Hex): Hex | undefined | Promise<Hex | undefined>
}

/** What a seller can check. Each method throws a `Problem` that gives the reason for a refusal. */
export interface Verifier {
  /** Milliseconds since the epoch. */
  now(): number
  /** Checks that a payment is good for one of the prices. It moves no money. */
  payment?(proof: PaymentProof, prices: readonly Price[]): Promise<{ readonly payer: Account; readonly price: Price }>
  /** The address that a proof speaks for. */
  holder?(proof: HolderProof): Account | Promise<Account>
  /** The authenticated address of whoever is exercising the right. */
  caller?(): Address | Promise<Address>
  node?(network: Network): Node | undefined
  /** The bytes that a signature must cover for this challenge and the request at hand. */
  message?(nonce: string): Promise<Uint8Array>
}

/** What a condition that holds has established. */
export interface Finding {
  readonly payer?: Account
  readonly holder?: Account
  /** What must be held before the capability runs. */
  readonly cost?: Cost
  /** What the proof uses up. Whoever performs the capability must refuse any that was used before. */
  readonly uses?: readonly Use[]
}

export type Cost =
  | { readonly kind: 'payment'; readonly price: Price }
  | { readonly kind: 'credits'; readonly min: bigint; readonly max: bigint }

/** Something that is good once. */
export interface Use {
  readonly id: string
  /** When it may be forgotten, as it could no longer be presented. Absent for never. */
  readonly until?: number | undefined
}

/** A challenge lasts minutes, but nodes' clocks differ, and it must be remembered until none of them would take it. */
export function challengeUse(nonce: string, now: number): Use {
  return { id: `challenge/${nonce}`, until: now + 2 * 3_600_000 }
}

export function cannotProve(kind: string, lack: string): Problem {
  return new Problem(400, 'cannot_prove', `A ${kind} condition cannot be proved without ${lack}. Give the prover that.`)
}

export function cannotVerify(kind: string, lack: string): Problem {
  return new Problem(
    403,
    'cannot_verify',
    `A ${kind} condition cannot be checked without ${lack}, so it does not hold.`,
  )
}

export function unproved(kind: string, remedy: string): Problem {
  return new Problem(403, 'condition_unproved', `The ${kind} condition has no readable proof. ${remedy}`)
}

export function unmet(detail: string): Problem {
  return new Problem(403, 'condition_unmet', detail)
}
