import type { PrivateKeyAccount } from 'viem/accounts'
import { toEventSelector, toFunctionSelector } from 'viem/utils'
import type { Chain } from '../../chain/chain.js'
import { type EventLog, findLogs, receiptOf } from '../../chain/logs.js'
import { type ContractCall, word } from '../../chain/multicall.js'
import type { Authority } from '../../ledger/delegation-desk.js'
import { type Address, type Hex, sameAccount } from '../../values/address.js'
import type { Fate, OrderOf } from '../evm/order.js'

/** One transfer on a wallet's allowance. The spender makes each `id` once, whoever carries it. */
interface Pull {
  readonly spender: Address
  readonly id: Hex
  readonly token: Address
  readonly from: Address
  readonly to: Address
  readonly amount: bigint
  /** In seconds. It is good only before this. */
  readonly deadline: number
}

/** What the ledger keeps beside a payment's token, payer, payee and amount. */
export type Evidence = Authority & Pick<Pull, 'spender' | 'id' | 'deadline'> & { readonly signature: Hex }

const pullSelector = toFunctionSelector('pull(bytes32,address,address,address,uint256,uint256,bytes)')
const pulledSelector = toFunctionSelector('pulled(bytes32)')
const pulledTopic = toEventSelector('Pulled(bytes32,address,address,address,uint256)')

/** A reorganisation can move a payment to a block before the one at which it was verified. */
const reorgMargin = 64

const types = {
  Pull: [
    { name: 'id', type: 'bytes32' },
    { name: 'token', type: 'address' },
    { name: 'from', type: 'address' },
    { name: 'to', type: 'address' },
    { name: 'amount', type: 'uint256' },
    { name: 'deadline', type: 'uint256' },
  ],
} as const

export function signPull(steward: PrivateKeyAccount, chainId: number, { spender, ...pull }: Pull): Promise<Hex> {
  const domain = { name: 'Scrip Spender', version: '1', chainId, verifyingContract: spender }
  const message = { ...pull, deadline: BigInt(pull.deadline) }
  return steward.signTypedData({ domain, types, primaryType: 'Pull', message })
}

export function pulledCall(spender: Address, id: Hex): ContractCall {
  return { to: spender, data: `${pulledSelector}${word(id)}` }
}

export const orderOf: OrderOf = ({ asset: token, payer: from, payTo: to, amount, evidence, fromBlock }) => {
  const { spender, id, deadline, signature }: Evidence = JSON.parse(evidence)
  const pull = { spender, id, token, from, to, amount, deadline }
  const head = [id, token, from, to, amount, deadline, 7 * 32, 65].map(word).join('')
  return {
    call: { to: spender, data: `${pullSelector}${head}${signature.slice(2).padEnd(3 * 64, '0')}` },
    // A transaction that fails publishes the pull, which then holds part of the cap until it expires.
    sharedGas: undefined,
    validAfter: 0n,
    expiresAt: deadline * 1000,
    paidIn: (logs) => logs.some((log) => shows(log, pull)),
    fate: (chain) => fateOf(chain, pull, fromBlock),
  }
}

function shows({ address, topics, data }: EventLog, { spender, id, token, from, to, amount }: Pull): boolean {
  const expected = `${pulledTopic},${id},0x${word(token)},0x${word(from)}`
  return sameAccount(address, spender) && topics.join() === expected && data === `0x${word(to)}${word(amount)}`
}

async function fateOf({ rpc, reader, config }: Chain, pull: Pull, fromBlock: number): Promise<Fate> {
  const calls = [pulledCall(pull.spender, pull.id)]
  const latest = await reader.latest(calls)
  const confirmed =
    config.confirmations > 1 ? await reader.at(Math.max(0, latest.block - config.confirmations + 1), calls) : latest
  const [state] = confirmed.results
  if (state?.length !== 66) return { is: 'unknown' }
  if (BigInt(state) === 0n) {
    if (confirmed.timestamp >= pull.deadline) return { is: 'expired' }
    const { results, block, timestamp } = latest
    return results[0] === state ? { is: 'open', block, timestamp } : { is: 'unknown' }
  }
  const from = Math.max(0, fromBlock - reorgMargin)
  const search = { address: pull.spender, topics: [pulledTopic, pull.id], from, to: confirmed.block }
  for await (const log of findLogs(rpc, search, config.maxLogRange)) {
    if (!shows(log, pull)) return { is: 'cancelled' }
    const receipt = await receiptOf(rpc, log.transactionHash)
    if (receipt) return { is: 'paid', transaction: receipt.transactionHash, block: Number(receipt.blockNumber) }
  }
  // It was made, but this node has not indexed where.
  return { is: 'unknown' }
}
