import { encodePaymentSignatureHeader } from '@x402/core/http'
import type { LocalAccount } from 'viem'
import { type NodeOptions, nodesAt } from '../../chain/nodes.js'
import { type ChainCall, cannotProve, type Prover } from '../../rights/condition.js'
import {
  conditionMessage,
  encodeSignatureProof,
  type HolderChallenge,
  holderStatement,
  proofHeader,
  type SignedRequest,
} from '../../rights/holder-statement.js'
import type { HolderProof, PaymentProof, Proof } from '../../rights/proof.js'
import { encodeProofs, proofsHeader } from '../../rights/proof-list.js'
import { type Hex, toAddress } from '../../values/address.js'
import type { Price } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import type { Account } from '../account.js'
import { assetOf, costOf, payableAssets } from '../assets.js'
import { type Amount, formatDollars, oneDollar, readDollars } from '../dollars.js'
import { authorize } from '../eip3009.js'
import { termsOf } from '../wires/wire.js'
import { transact } from './transact.js'

export interface ProverOptions extends NodeOptions {
  /** Who exercises the right: it signs challenges and sends transactions. */
  readonly account?: LocalAccount | undefined
  /** Who pays, when that is not `account`. */
  readonly payer?: Account | undefined
  /** The most that one payment may be, in USDC. The default is $1. */
  readonly max?: Amount | undefined
  /** Proves the holder in place of a signature. */
  readonly voucherKey?: string | undefined
  /** The verifier's challenge, and the request that the proofs are for. Signatures need both. */
  readonly challenge?: HolderChallenge | undefined
  readonly request?: SignedRequest | undefined
  /** Whether to send a transaction that a condition asks for. Without it, none is sent. */
  allow?(call: ChainCall, url: URL | undefined): boolean | Promise<boolean>
  /**
   * A fulfillment of the crypto-condition at `uri`, or its text, with any signature over `message`. Any seller can name
   * any URI, so check `url` before you give a preimage away.
   */
  fulfil?(uri: string, message: Buffer, url: URL): Fulfilled | Promise<Fulfilled>
  /** The id of your agreement for a document. */
  agreement?(documentId: Hex): Hex | undefined | Promise<Hex | undefined>
}

type Fulfilled = string | { serializeUri(): string }

/** In seconds. */
const paymentLifetime = 300

/**
 * A buyer's means of proving conditions.
 *
 * @example
 * const proofs = await right.exercise(createProver({ account, challenge, request }))
 */
export function createProver(options: ProverOptions = {}): Prover {
  const { account, payer = account, voucherKey, challenge, request } = options
  const address = account && toAddress(account.address)
  const node = nodesAt(options)
  const max = readDollars('max', options.max ?? oneDollar)
  const signing = (kind: string) => {
    if (!challenge || !request) throw cannotProve(kind, 'a challenge and the request')
    return { challenge, request }
  }

  return {
    address,
    node,
    agreement: (documentId) => options.agreement?.(documentId),
    pay: (prices) => pay(payer, prices, max),
    async identify(): Promise<HolderProof> {
      if (voucherKey) return { kind: 'holder', key: voucherKey }
      if (!account || !address) throw cannotProve('holder', "an account or a voucher's key")
      const { challenge, request } = signing('holder')
      const signature = await account.signMessage({ message: holderStatement(address, challenge, request) })
      return { kind: 'holder', address, nonce: challenge.nonce, signature }
    },
    async fulfil(uri) {
      const { challenge, request } = signing('cryptoCondition')
      const made = await options.fulfil?.(uri, Buffer.from(conditionMessage(challenge.nonce, request)), request.url)
      if (!made) throw cannotProve('cryptoCondition', `a fulfillment of ${uri}`)
      return { fulfillment: typeof made === 'string' ? made : made.serializeUri(), nonce: challenge.nonce }
    },
    async transact(call, step) {
      const on = node(call.network)
      if (!account || !on) throw cannotProve('contractCall', `an account and a node on ${call.network}`)
      if (!(await options.allow?.(call, request?.url))) {
        const detail = `A condition asks for a transaction to ${call.to} on ${call.network}. If you mean to send it, have \`allow\` say so.`
        throw new Problem(403, 'transaction_not_allowed', detail)
      }
      return transact(account, on, call, step)
    },
  }
}

async function pay(payer: Account | undefined, prices: readonly Price[], max: bigint): Promise<PaymentProof> {
  if (!payer) throw cannotProve('payment', 'an account or a payer')
  const assets = payableAssets(undefined, undefined)
  for (const price of prices) {
    const asset = assetOf(price, assets)
    if (!asset || costOf(price.amount, asset) > max) continue
    const signed = await authorize(payer, asset, price, paymentLifetime)
    const payload = { authorization: termsOf(signed), signature: signed.signature }
    const extra = { name: asset.name, version: asset.version }
    const accepted = {
      ...price,
      amount: String(price.amount),
      scheme: 'exact',
      maxTimeoutSeconds: paymentLifetime,
      extra,
    }
    const credential = encodePaymentSignatureHeader({ x402Version: 2, accepted, payload })
    return { kind: 'payment', rail: 'x402', credential }
  }
  throw new Problem(402, 'over_cap', `No price is in USDC and within ${formatDollars(max)}. Raise \`max\` to pay it.`)
}

/** The request headers that carry proofs to an exchange. */
export function proofHeaders(proofs: readonly Proof[]): Record<string, string> {
  const headers: Record<string, string> = {}
  const others: Proof[] = []
  for (const proof of proofs) {
    const held = proof.kind === 'holder' ? (proof as HolderProof) : undefined
    if (held && 'key' in held) headers.authorization = `Bearer ${held.key}`
    else if (held) headers[proofHeader] = encodeSignatureProof(held)
    else if (proof.kind === 'payment' || proof.kind === 'paymentChannel')
      headers['payment-signature'] = (proof as PaymentProof).credential
    else others.push(proof)
  }
  return others.length > 0 ? { ...headers, [proofsHeader]: encodeProofs(others) } : headers
}
