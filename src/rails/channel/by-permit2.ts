import { encodeAbiParameters, hashTypedData } from 'viem/utils'
import type { Chain } from '../../chain/chain.js'
import { bytesOf } from '../../chain/curve.js'
import { type EventLog, findEveryLog, receiptOf } from '../../chain/logs.js'
import { word } from '../../chain/multicall.js'
import { channelReason } from '../../ledger/channel-refusals.js'
import type { NamedChannel } from '../../ledger/channels.js'
import { type Address, sameAccount } from '../../values/address.js'
import { Problem } from '../../values/problem.js'
import { numberIn, transferTopic } from '../evm/erc20.js'
import type { Order } from '../evm/order.js'
import { allowanceCall, bitmapCall, isSpent, permit2Address } from '../permit2/contracts.js'
import { channelsAddress, collectors } from './contract.js'
import type { Deposit, Funding } from './funding.js'
import type { Permit2Deposit } from './payload.js'
import { readStanding } from './standing.js'

const types = {
  PermitWitnessTransferFrom: [
    { name: 'permitted', type: 'TokenPermissions' },
    { name: 'spender', type: 'address' },
    { name: 'nonce', type: 'uint256' },
    { name: 'deadline', type: 'uint256' },
    { name: 'witness', type: 'DepositWitness' },
  ],
  TokenPermissions: [
    { name: 'token', type: 'address' },
    { name: 'amount', type: 'uint256' },
  ],
  DepositWitness: [{ name: 'channelId', type: 'bytes32' }],
} as const
const dataTypes = [{ type: 'uint256' }, { type: 'uint256' }, { type: 'bytes' }, { type: 'bytes' }] as const
const collector = collectors.permit2

/** The permit's other members are what the channel and the amount make them, or else its signature is wrong. */
export async function fundingByPermit2(
  chain: Chain,
  { id, terms }: NamedChannel,
  amount: bigint,
  { nonce, deadline, signature: signed }: Permit2Deposit,
): Promise<Funding> {
  const [{ results }, { balance }] = await Promise.all([
    chain.reader.latest([allowanceCall(terms.token, terms.payer)]),
    readStanding(chain, id),
  ])
  if (numberIn(results[0]) < amount) {
    const detail = `Permit2 may not move the deposit. Approve ${permit2Address} for ${amount} of the token, and retry.`
    throw new Problem(412, 'permit2_allowance_required', detail, channelReason('permit2_allowance_required'))
  }
  const digest = hashTypedData({
    domain: { name: 'Permit2', chainId: chain.config.chainId, verifyingContract: permit2Address },
    types,
    primaryType: 'PermitWitnessTransferFrom',
    message: {
      permitted: { token: terms.token, amount },
      spender: collector,
      nonce,
      deadline,
      witness: { channelId: id },
    },
  })
  return {
    ...{ collector, signed, digest: bytesOf(digest), forged: 'permit2_invalid_signature' },
    ...{ nonce: `0x${word(nonce)}`, validAfter: 0n, validBefore: deadline },
    permit2: { channel: id, balance: String(balance + amount) },
    collectorData: (signature) => encodeAbiParameters(dataTypes, [nonce, deadline, signature, '0x']),
  }
}

/** Permit2 logs nothing, so a deposit that someone else sent is known by its nonce and by the channel's balance. */
export function tracesOfPermit2(
  deposit: Deposit,
  { channel, balance }: NonNullable<Deposit['permit2']>,
  token: Address,
  fromBlock: number,
): Pick<Order, 'paidIn' | 'fate'> {
  const nonce = BigInt(deposit.nonce)
  const payer = `0x${word(deposit.from)}` as const
  const payees = [`0x${word(channelsAddress)}`, `0x${word(collector)}`] as const
  const isDeposit = ({ address, topics: [topic, from, to], data }: EventLog) =>
    sameAccount(address, token) &&
    topic === transferTopic &&
    from === payer &&
    payees.some((payee) => payee === to) &&
    BigInt(data) === BigInt(deposit.amount)

  return {
    // Our transaction carries nothing else, and has logs only if the deposit went through.
    paidIn: (logs) => logs.some(isDeposit),
    async fate(chain) {
      const { reader, rpc, config } = chain
      const calls = [bitmapCall(deposit.from, nonce)]
      const { results, block, timestamp } = await reader.latest(calls)
      const confirmed = await reader.at(Math.max(0, block - config.confirmations + 1), calls)
      if (!isSpent(confirmed.results[0], nonce)) {
        if (BigInt(confirmed.timestamp) > BigInt(deposit.validBefore)) return { is: 'expired' }
        return isSpent(results[0], nonce) ? { is: 'unknown' } : { is: 'open', block, timestamp }
      }
      const standing = await readStanding(chain, channel)
      if (standing.asOf < confirmed.block) return { is: 'unknown' }
      if (standing.balance < BigInt(balance)) return { is: 'cancelled' }
      const search = {
        address: token,
        topics: [transferTopic, payer, payees],
        from: fromBlock + 1,
        to: confirmed.block,
      }
      for await (const log of findEveryLog(rpc, search, config.maxLogRange)) {
        if (!isDeposit(log)) continue
        const receipt = await receiptOf(rpc, log.transactionHash)
        if (!receipt) return { is: 'unknown' }
        return { is: 'paid', transaction: receipt.transactionHash, block: Number(receipt.blockNumber) }
      }
      return { is: 'cancelled' }
    },
  }
}
