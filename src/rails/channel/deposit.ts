import { encodeFunctionData } from 'viem/utils'
import type { ChainAsset } from '../../config/config.js'
import { channelReason } from '../../ledger/channel-refusals.js'
import type { NamedChannel } from '../../ledger/channels.js'
import { forever } from '../../ledger/uses.js'
import { Problem } from '../../values/problem.js'
import { balanceCall, numberIn } from '../evm/erc20.js'
import type { OrderOf } from '../evm/order.js'
import { afterDeploying, readSignature } from '../evm/signatures.js'
import { simulate } from '../evm/simulate.js'
import type { Station } from '../evm/station.js'
import { checkWindow } from '../evm/terms.js'
import { fundingByEip3009, tracesOfEip3009 } from './by-eip3009.js'
import { fundingByPermit2, tracesOfPermit2 } from './by-permit2.js'
import { channelsAbi, channelsAddress, joinSignature } from './contract.js'
import type { Deposit, Funding } from './funding.js'
import type { OfferedDeposit } from './payload.js'

interface Till {
  readonly station: Station
  readonly asset: ChainAsset
  readonly minDeposit: bigint
}

/** Checks that a deposit would go through now. It is sent only once its call has an answer. */
export async function verifyDeposit(till: Till, named: NamedChannel, offered: OfferedDeposit): Promise<Deposit> {
  const { station, asset, minDeposit } = till
  const { amount } = offered
  const { terms } = named
  const from = terms.payer
  if (amount < minDeposit) {
    const detail = `The deposit is ${amount}. Deposit at least ${minDeposit}.`
    throw new Problem(402, 'deposit_too_small', detail, channelReason('deposit_below_min_deposit'))
  }
  const funding = await fundingOf(till, named, offered)
  const { collector, nonce, validAfter, validBefore, permit2 } = funding
  const signature = await readSignature(station, from, funding.digest, funding.signed)
  if (!signature) {
    const detail = `The deposit is not signed by ${from}. Sign it for this channel and amount, to the collector ${collector}.`
    throw new Problem(402, 'invalid_signature', detail, channelReason(funding.forged))
  }

  const [{ results, timestamp }] = await Promise.all([
    station.chain.reader.latest([balanceCall(asset.address, from)]),
    station.sender.affordableGas(),
  ])
  checkWindow(funding, Math.max(Math.floor(station.now() / 1000), timestamp), true)
  const balance = numberIn(results[0])
  if (balance < amount) {
    const detail = `${from} has ${balance} of the token's smallest unit; the deposit is ${amount}. Add funds.`
    throw new Problem(402, 'insufficient_funds', detail, channelReason('insufficient_balance'))
  }
  const data = funding.collectorData('bytes' in signature ? signature.bytes : joinSignature(signature))
  const args = [terms, amount, collector, data] as const
  const plain = { to: channelsAddress, data: encodeFunctionData({ abi: channelsAbi, functionName: 'deposit', args }) }
  const call = 'bytes' in signature ? afterDeploying(signature, plain) : plain
  if ((await simulate(station, call)) === undefined) {
    const detail = 'The deposit would fail: it has been used, or the token or the wallet refuses it. Sign a new one.'
    throw new Problem(402, 'payment_rejected', detail, channelReason('deposit_simulation_failed'))
  }
  const window = { validAfter: String(validAfter), validBefore: String(validBefore) }
  return { amount: String(amount), from, ...window, nonce, call, permit2 }
}

async function fundingOf({ station, asset }: Till, named: NamedChannel, offered: OfferedDeposit): Promise<Funding> {
  const { erc3009Authorization: authorization, permit2Authorization: permit } = offered.authorization
  if (asset.transfer === 'eip3009' && authorization) {
    return fundingByEip3009(station.chain, asset, named, offered.amount, authorization)
  }
  if (asset.transfer === 'permit2' && permit) return fundingByPermit2(station.chain, named, offered.amount, permit)
  const way = asset.transfer === 'permit2' ? 'permit2' : 'erc3009'
  const detail = `This token is deposited in another way. Send ${way}Authorization, or deposit on chain yourself.`
  throw new Problem(402, 'unsupported_deposit', detail, channelReason(`${way}_authorization_required`))
}

/** A call that came with a deposit is charged when the deposit is in. */
export const depositOrder: OrderOf = ({ asset, evidence, fromBlock }) => {
  const { deposit }: { deposit: Deposit } = JSON.parse(evidence)
  const { call, permit2 } = deposit
  return {
    call,
    sharedGas: undefined,
    validAfter: BigInt(deposit.validAfter),
    expiresAt: Math.min(Number(deposit.validBefore) * 1000, forever),
    ...(permit2 ? tracesOfPermit2(deposit, permit2, asset, fromBlock) : tracesOfEip3009(deposit, asset, fromBlock)),
  }
}
