import { concat, hashTypedData, keccak256, recoverTypedDataAddress } from 'viem/utils'
import { z } from 'zod'
import type { Hex } from '../../values/address.js'
import { chainIdOf, type Network } from '../../values/network.js'
import type { Account } from '../account.js'
import type { Choice } from '../choice.js'
import { address, units } from '../documents.js'
import { authorize, randomWord } from '../eip3009.js'
import { type Requirement, requirementsOf } from '../wires/x402.js'
import type { ChannelConfig, Deposit, StoredChannel } from './store.js'

/* x402's `batch-settlement` scheme on EVM networks: its JSON, and what is signed. */

export const channelContract = '0x4020074e9dF2ce1deE5A9C1b5c3f541D02a10003'
const depositCollector = '0x4020806089470a89826cB9fB1f4059150b550004'

/** In seconds. */
const shortestDelay = 900

export const hex = z.custom<Hex>((text) => typeof text === 'string' && /^0x[\da-f]*$/i.test(text))

const configFields = [
  { name: 'payer', type: 'address' },
  { name: 'payerAuthorizer', type: 'address' },
  { name: 'receiver', type: 'address' },
  { name: 'receiverAuthorizer', type: 'address' },
  { name: 'token', type: 'address' },
  { name: 'withdrawDelay', type: 'uint40' },
  { name: 'salt', type: 'bytes32' },
] as const

const voucherFields = [
  { name: 'channelId', type: 'bytes32' },
  { name: 'maxClaimableAmount', type: 'uint128' },
] as const

const termsSchema = z.object({
  receiverAuthorizer: address.refine((authorizer) => BigInt(authorizer) !== 0n),
  withdrawDelay: z.int().min(shortestDelay).default(shortestDelay),
})

const reportSchema = z.object({
  channelState: z.object({ channelId: z.string(), balance: units, chargedCumulativeAmount: units }),
  voucherState: z.object({ signedMaxClaimable: units, signature: hex }).optional().catch(undefined),
})

/** A price that a channel pays. */
export interface ChannelQuote extends Requirement, z.output<typeof termsSchema> {}

/** A seller's word on a channel. */
export interface Report {
  readonly balance: bigint
  readonly charged: bigint
  /** The last voucher that it says it holds. */
  readonly voucher: z.output<typeof reportSchema>['voucherState']
}

export function channelQuotes(challenge: unknown): ChannelQuote[] {
  return (requirementsOf(challenge, 'batch-settlement') ?? []).flatMap((requirement) => {
    const terms = termsSchema.safeParse(requirement.extra).data
    return terms ? [{ ...requirement, ...terms }] : []
  })
}

export function pays({ network, config }: StoredChannel, { price, ...terms }: ChannelQuote): boolean {
  const sameMoney = network === price.network && config.token === price.asset && config.receiver === price.payTo
  return (
    sameMoney && config.receiverAuthorizer === terms.receiverAuthorizer && config.withdrawDelay === terms.withdrawDelay
  )
}

export function channelIdOf(network: Network, message: ChannelConfig): Hex {
  const types = { ChannelConfig: configFields }
  return hashTypedData({ domain: domainOn(network), types, primaryType: 'ChannelConfig', message })
}

/** The report in a receipt, or the one in a corrective challenge. */
export function reportOn({ id }: StoredChannel, json: { challenge: unknown; receipt: unknown }): Report | undefined {
  const receipt = z.object({ success: z.literal(true), extra: z.unknown() }).safeParse(json.receipt).data
  const found = (receipt ? [receipt] : channelQuotes(json.challenge))
    .map(({ extra }) => reportSchema.safeParse(extra).data)
    .find((report) => report?.channelState.channelId.toLowerCase() === id)
  if (!found) return undefined
  const { balance, chargedCumulativeAmount } = found.channelState
  return { balance, charged: chargedCumulativeAmount, voucher: found.voucherState }
}

/** Lets the seller claim `total` over the channel's whole life. With `deposit` it also funds the channel. */
export async function signPayload(
  account: Account,
  channel: StoredChannel,
  total: bigint,
  kind: 'voucher' | 'refund' | Deposit,
): Promise<object> {
  const signature = await account.signTypedData(voucherFor(channel, total))
  const voucher = { channelId: channel.id, maxClaimableAmount: String(total), signature }
  if (typeof kind === 'string') return { type: kind, channelConfig: channel.config, voucher }
  const { amount, ...signed } = kind
  const deposit = { amount, authorization: { erc3009Authorization: { validAfter: '0', ...signed } } }
  return { type: 'deposit', channelConfig: channel.config, voucher, deposit }
}

/** The nonce names the channel, so the money can go into no other. */
export async function signDeposit(
  account: Account,
  { id }: StoredChannel,
  { quote, asset, lifetime }: Choice<ChannelQuote>,
  amount: bigint,
): Promise<Deposit> {
  const salt = randomWord()
  const price = { ...quote.price, amount, payTo: depositCollector }
  const nonce = keccak256(concat([id, salt]))
  const { message, signature } = await authorize(account, asset, price, lifetime, nonce, 'ReceiveWithAuthorization')
  return { amount: String(amount), validBefore: String(message.validBefore), salt, signature }
}

/** The total of the voucher in a report if the buyer did sign it, or else zero. */
export async function provenIn(channel: StoredChannel, { voucher }: Report): Promise<bigint> {
  if (!voucher) return 0n
  const { signedMaxClaimable: total, signature } = voucher
  const signer = await recoverTypedDataAddress({ ...voucherFor(channel, total), signature }).catch(() => undefined)
  return signer === channel.config.payerAuthorizer ? total : 0n
}

function voucherFor({ id, network }: StoredChannel, maxClaimableAmount: bigint) {
  const message = { channelId: id, maxClaimableAmount }
  return { domain: domainOn(network), types: { Voucher: voucherFields }, primaryType: 'Voucher', message } as const
}

function domainOn(network: Network) {
  const chainId = chainIdOf(network)
  return { name: 'x402 Batch Settlement', version: '1', chainId, verifyingContract: channelContract } as const
}
