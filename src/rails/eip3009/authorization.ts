import { toEventSelector, toFunctionSelector } from 'viem/utils'
import { bytesOf, type Curve, type Signature } from '../../chain/curve.js'
import type { EventLog } from '../../chain/logs.js'
import { type ContractCall, word } from '../../chain/multicall.js'
import type { Address, Hex } from '../../values/address.js'
import type { Asset, Price } from '../../values/network.js'
import { transferTopic } from '../evm/erc20.js'
import type { Order } from '../evm/order.js'
import { afterDeploying, type WalletSignature } from '../evm/signatures.js'

/** An EIP-3009 transfer. Addresses and the nonce are in lower case, and times in seconds. */
export interface Authorization {
  readonly from: Address
  readonly to: Address
  readonly value: bigint
  readonly validAfter: bigint
  readonly validBefore: bigint
  readonly nonce: Hex
}

export interface SignedAuthorization extends Authorization {
  readonly signature: Signature | WalletSignature
}

const fields = 'address from,address to,uint256 value,uint256 validAfter,uint256 validBefore,bytes32 nonce'
const transferSelector = toFunctionSelector(`transferWithAuthorization(${fields},uint8 v,bytes32 r,bytes32 s)`)
const walletSelector = toFunctionSelector(`transferWithAuthorization(${fields},bytes signature)`)
const stateSelector = toFunctionSelector('authorizationState(address,bytes32)')
export const usedTopic = toEventSelector('AuthorizationUsed(address,bytes32)')
export const cancelledTopic = toEventSelector('AuthorizationCanceled(address,bytes32)')

export function domainSeparator({ keccak }: Curve, asset: Asset, chainId: number): string {
  const hashed = (text: string) => keccak(Buffer.from(text)).toString('hex')
  const type = hashed('EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)')
  const words = type + hashed(asset.name) + hashed(asset.version) + word(chainId) + word(asset.address)
  return keccak(Buffer.from(words, 'hex')).toString('hex')
}

/** The EIP-712 digest of an authorization for one token, with all that never changes hashed beforehand. */
export function digester(curve: Curve, asset: Asset, chainId: number): (authorization: Authorization) => Buffer {
  const prefix = bytesOf(`0x1901${domainSeparator(curve, asset, chainId)}`)
  const type = curve.keccak(Buffer.from(`TransferWithAuthorization(${fields})`)).toString('hex')
  return (authorization) =>
    curve.keccak(Buffer.concat([prefix, curve.keccak(Buffer.from(type + words(authorization), 'hex'))]))
}

function words({ from, to, value, validAfter, validBefore, nonce }: Authorization): string {
  return word(from) + word(to) + word(value) + word(validAfter) + word(validBefore) + word(nonce)
}

function transferCall(token: Address, authorization: SignedAuthorization): ContractCall {
  const { signature } = authorization
  if ('bytes' in signature) {
    const length = (signature.bytes.length - 2) / 2
    const tail = word(7 * 32) + word(length) + signature.bytes.slice(2).padEnd(64 * Math.ceil(length / 32), '0')
    return { to: token, data: `${walletSelector}${words(authorization)}${tail}` }
  }
  const { yParity, r, s } = signature
  return { to: token, data: `${transferSelector}${words(authorization)}${word(27 + yParity)}${word(r)}${word(s)}` }
}

export function callsOf(token: Address, authorization: SignedAuthorization): Pick<Order, 'call' | 'fallback'> {
  const call = transferCall(token, authorization)
  const { signature } = authorization
  return 'bytes' in signature && signature.deploy ? { call: afterDeploying(signature, call), fallback: call } : { call }
}

/** The same on every wire that could carry the authorization. */
export function claimOf({ network, asset }: Pick<Price, 'network' | 'asset'>, { from, nonce }: Authorization): string {
  return `${network}/${asset.toLowerCase()}/${from}/${nonce}`
}

/** Whether a nonce is spent: used or cancelled. */
export function stateCall(token: Address, { from, nonce }: Pick<Authorization, 'from' | 'nonce'>): ContractCall {
  return { to: token, data: `${stateSelector}${word(from)}${word(nonce)}` }
}

/**
 * Whether a transaction's logs show this very transfer. A payer can sign a second authorization with the same
 * nonce, so the event that names the nonce proves nothing without the transfer that follows it.
 */
export function paidIn(logs: readonly EventLog[], token: Address, authorization: Authorization): boolean {
  const [from, to] = [`0x${word(authorization.from)}`, `0x${word(authorization.to)}`]
  const isToken = (log: EventLog) => log.address.toLowerCase() === token.toLowerCase()
  const used = logs.findIndex(
    (log) =>
      log.topics[2] === authorization.nonce && log.topics[0] === usedTopic && log.topics[1] === from && isToken(log),
  )
  if (used < 0) return false
  const transfer = logs.find((log, index) => index > used && log.topics[0] === transferTopic && isToken(log))
  return transfer?.topics[1] === from && transfer.topics[2] === to && BigInt(transfer.data) === authorization.value
}

/** What the ledger keeps beside a payment's payer, payee and amount. */
export interface Evidence {
  readonly validAfter: string
  readonly validBefore: string
  readonly nonce: Hex
  readonly signature: SignedAuthorization['signature']
}

export function toEvidence({ validAfter, validBefore, nonce, signature }: SignedAuthorization): string {
  const evidence: Evidence = { validAfter: String(validAfter), validBefore: String(validBefore), nonce, signature }
  return JSON.stringify(evidence)
}

export function fromEvidence(transfer: {
  payer: Address
  payTo: Address
  amount: bigint
  evidence: string
}): SignedAuthorization {
  const { validAfter, validBefore, nonce, signature }: Evidence = JSON.parse(transfer.evidence)
  return {
    from: transfer.payer.toLowerCase() as Address,
    to: transfer.payTo.toLowerCase() as Address,
    value: transfer.amount,
    validAfter: BigInt(validAfter),
    validBefore: BigInt(validBefore),
    nonce,
    signature,
  }
}

/** When it expires, in milliseconds, kept within what a date and the ledger can hold. */
export function expiryOf({ validBefore }: Authorization): number {
  return Math.min(Number(validBefore) * 1000, 8.64e15)
}
