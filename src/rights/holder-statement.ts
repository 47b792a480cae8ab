import { sha256, stringToBytes } from 'viem/utils'
import { type Address, addressPattern, type Hex, toAddress } from '../values/address.js'
import { Problem } from '../values/problem.js'
import type { SignatureProof } from './proof.js'

/** What an exchange sends, as the `challenge` of a 401, for a holder to sign. */
export interface HolderChallenge {
  readonly nonce: string
  readonly chainId: number
  readonly issuedAt: string
}

export interface SignedRequest {
  readonly method: string
  readonly url: URL
  readonly body: Uint8Array
}

export const proofHeader = 'scrip-proof'

/**
 * The EIP-4361 text that a holder signs. Each side builds it from the request as it knows it, so a signature
 * made for one host, route or body is worth nothing at another.
 */
export function holderStatement(address: Address, challenge: HolderChallenge, request: SignedRequest): string {
  const { method, url, body } = request
  return [
    `${url.host} wants you to sign in with your Ethereum account:`,
    address,
    '',
    `Prove that you hold this address, for one ${method} request. This moves no money.`,
    '',
    `URI: ${url.origin}${url.pathname}${url.search}`,
    'Version: 1',
    `Chain ID: ${challenge.chainId}`,
    `Nonce: ${challenge.nonce}`,
    `Issued At: ${challenge.issuedAt}`,
    'Resources:',
    `- urn:sha256:${sha256(body).slice(2)}`,
  ].join('\n')
}

/** The 32 bytes that a crypto-condition's signatures cover. */
export function conditionMessage(nonce: string, { method, url, body }: SignedRequest): Uint8Array {
  const lines = ['scrip condition', nonce, method, `${url.origin}${url.pathname}${url.search}`, sha256(body).slice(2)]
  return sha256(stringToBytes(lines.join('\n')), 'bytes')
}

export function encodeSignatureProof({ address, nonce, signature }: SignatureProof): string {
  return `${address}.${nonce}.${signature}`
}

export function decodeSignatureProof(header: string): SignatureProof {
  const [address = '', nonce = '', signature = '', ...rest] = header.split('.')
  if (rest.length || !addressPattern.test(address) || !/^\w+$/.test(nonce) || !/^0x[\da-f]{130}$/i.test(signature)) {
    throw new Problem(400, 'malformed_proof', 'Write Scrip-Proof as ADDRESS.NONCE.SIGNATURE, with a 65-byte signature.')
  }
  return { kind: 'holder', address: toAddress(address), nonce, signature: signature as Hex }
}
