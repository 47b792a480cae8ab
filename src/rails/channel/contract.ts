import { encodeFunctionData, parseAbi } from 'viem/utils'
import { type Curve, hexOf, type Signature } from '../../chain/curve.js'
import { word } from '../../chain/multicall.js'
import { type Channel, type ChannelTerms, claimable } from '../../ledger/channel.js'
import type { Address, Hex } from '../../values/address.js'
import { domainSeparator } from '../eip3009/authorization.js'

/** x402's contracts, which have these addresses on every network. */
export const channelsAddress: Address = '0x4020074e9df2ce1dee5a9c1b5c3f541d02a10003'
export const collectors = {
  eip3009: '0x4020806089470a89826cb9fb1f4059150b550004',
  permit2: '0x4020425faf3b746c082c2f942b4e5159887b0005',
} as const

export const channelsAbi = parseAbi([
  'struct Terms { address payer; address payerAuthorizer; address receiver; address receiverAuthorizer; address token; uint40 withdrawDelay; bytes32 salt; }',
  'struct Voucher { Terms channel; uint128 maxClaimableAmount; }',
  'struct Claim { Voucher voucher; bytes signature; uint128 totalClaimed; }',
  'function multicall(bytes[] data)',
  'function deposit(Terms terms, uint128 amount, address collector, bytes data)',
  'function claimWithSignature(Claim[] claims, bytes signature)',
  'function refundWithSignature(Terms terms, uint128 amount, uint256 nonce, bytes signature)',
  'function settle(address receiver, address token)',
])

const entryType = 'ClaimEntry(bytes32 channelId,uint128 maxClaimableAmount,uint128 totalClaimed)'

/** The contract's EIP-712 digests on one network. Every call needs two, so they are hashed word by word. */
export function channelDigests(curve: Curve, chainId: number) {
  const hash = (words: string) => curve.keccak(Buffer.from(words, 'hex'))
  const struct = (type: string) => {
    const typeHash = curve.keccak(Buffer.from(type)).toString('hex')
    return (...members: (Hex | bigint | number)[]) => hash(typeHash + members.map(word).join('')).toString('hex')
  }
  const domain = { name: 'x402 Batch Settlement', version: '1', address: channelsAddress, symbol: '', decimals: 0 }
  const prefix = `1901${domainSeparator(curve, domain, chainId)}`
  const config = struct(
    'ChannelConfig(address payer,address payerAuthorizer,address receiver,address receiverAuthorizer,address token,uint40 withdrawDelay,bytes32 salt)',
  )
  const voucher = struct('Voucher(bytes32 channelId,uint128 maxClaimableAmount)')
  const refund = struct('Refund(bytes32 channelId,uint256 nonce,uint128 amount)')
  const entry = struct(entryType)
  const batch = struct(`ClaimBatch(ClaimEntry[] claims)${entryType}`)
  return {
    id: ({ payer, payerAuthorizer, receiver, receiverAuthorizer, token, withdrawDelay, salt }: ChannelTerms) =>
      hexOf(hash(prefix + config(payer, payerAuthorizer, receiver, receiverAuthorizer, token, withdrawDelay, salt))),
    total: (id: Hex, total: bigint) => hash(prefix + voucher(id, total)),
    refund: ({ id, nonce, refunding }: Channel) => hash(prefix + refund(id, nonce, refunding)),
    claims(channels: readonly Channel[]) {
      const entries = channels.map((channel) => entry(channel.id, channel.backing.total, claimable(channel)))
      return hash(prefix + batch(hexOf(hash(entries.join('')))))
    },
  }
}

export type Digests = ReturnType<typeof channelDigests>

/** In the one form that the contract takes. */
export function joinSignature({ r, s, yParity }: Signature): Hex {
  return `${r}${s.slice(2)}${(27 + yParity).toString(16)}`
}

export function claimData(channels: readonly Channel[], signature: Hex): Hex {
  const claims = channels.map((channel) => ({
    voucher: { channel: channel.terms, maxClaimableAmount: channel.backing.total },
    signature: channel.backing.signature,
    totalClaimed: claimable(channel),
  }))
  return encodeFunctionData({ abi: channelsAbi, functionName: 'claimWithSignature', args: [claims, signature] })
}

export function refundData({ terms, refunding, nonce }: Channel, signature: Hex): Hex {
  const args = [terms, refunding, BigInt(nonce), signature] as const
  return encodeFunctionData({ abi: channelsAbi, functionName: 'refundWithSignature', args })
}

export function settleData({ receiver, token }: ChannelTerms): Hex {
  return encodeFunctionData({ abi: channelsAbi, functionName: 'settle', args: [receiver, token] })
}

export function togetherData(calls: readonly Hex[]): Hex {
  return encodeFunctionData({ abi: channelsAbi, functionName: 'multicall', args: [calls] })
}
