import { encodeAbiParameters, encodeFunctionData } from 'viem/utils'
import { bytesOf } from '../../chain/curve.js'
import { type EventLog, receiptOf } from '../../chain/logs.js'
import { type ContractCall, word } from '../../chain/multicall.js'
import type { ChannelEvidence, ChannelTerms } from '../../ledger/channel.js'
import { channelReason } from '../../ledger/channel-refusals.js'
import type { NamedChannel } from '../../ledger/channels.js'
import { type Hex, sameAccount } from '../../values/address.js'
import type { Asset } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import { type Authorization, domainSeparator, expiryOf, paidIn } from '../eip3009/authorization.js'
import { fateOf } from '../eip3009/fate.js'
import { balanceCall, numberIn, transferTopic } from '../evm/erc20.js'
import type { OrderOf } from '../evm/order.js'
import { afterDeploying, readSignature } from '../evm/signatures.js'
import { simulate } from '../evm/simulate.js'
import type { Station } from '../evm/station.js'
import { checkWindow } from '../evm/terms.js'
import { channelsAbi, channelsAddress, collectorAddress, type Digests, joinSignature } from './contract.js'
import type { OfferedDeposit } from './payload.js'

/** A deposit as its payment's evidence keeps it. */
interface Deposit extends NonNullable<ChannelEvidence['deposit']> {
  readonly from: ChannelTerms['payer']
  readonly validAfter: string
  readonly validBefore: string
  readonly nonce: Hex
  readonly call: ContractCall
}

interface Till {
  readonly station: Station
  readonly digests: Digests
  readonly asset: Asset
  readonly minDeposit: bigint
}

const receiveType =
  'ReceiveWithAuthorization(address from,address to,uint256 value,uint256 validAfter,uint256 validBefore,bytes32 nonce)'
const collectorData = [{ type: 'uint256' }, { type: 'uint256' }, { type: 'bytes32' }, { type: 'bytes' }] as const

/** Checks that a deposit would go through now. It is sent only once its call has an answer. */
export async function verifyDeposit(
  till: Till,
  { id, terms }: NamedChannel,
  offered: OfferedDeposit,
): Promise<Deposit> {
  const { station, digests, asset, minDeposit } = till
  const { amount, authorization } = offered
  if (!authorization.erc3009Authorization) {
    const detail = 'A deposit is taken here only by EIP-3009. Send erc3009Authorization, or deposit on chain yourself.'
    throw new Problem(402, 'unsupported_deposit', detail, channelReason('erc3009_authorization_required'))
  }
  if (amount < minDeposit) {
    const detail = `The deposit is ${amount}. Deposit at least ${minDeposit}.`
    throw new Problem(402, 'deposit_too_small', detail, channelReason('deposit_below_min_deposit'))
  }
  const { validAfter, validBefore, salt, signature: signed } = authorization.erc3009Authorization
  const [from, nonce] = [terms.payer, digests.depositNonce(id, salt)]
  const { curve, config, reader } = station.chain
  const type = curve.keccak(Buffer.from(receiveType)).toString('hex')
  const words = [from, collectorAddress, amount, validAfter, validBefore, nonce].map(word).join('')
  const struct = curve.keccak(bytesOf(`0x${type}${words}`)).toString('hex')
  const digest = curve.keccak(bytesOf(`0x1901${domainSeparator(curve, asset, config.chainId)}${struct}`))
  const signature = await readSignature(station, from, digest, signed)
  if (!signature) {
    const detail = `The deposit is not signed by ${from}. Sign a ReceiveWithAuthorization to ${collectorAddress}.`
    throw new Problem(402, 'invalid_signature', detail, channelReason('receive_authorization_signature'))
  }

  const [{ results, timestamp }] = await Promise.all([
    reader.latest([balanceCall(asset.address, from)]),
    station.sender.affordableGas(),
  ])
  checkWindow({ validAfter, validBefore }, Math.max(Math.floor(station.now() / 1000), timestamp), true)
  const balance = numberIn(results[0])
  if (balance < amount) {
    const detail = `${from} has ${balance} of the token's smallest unit; the deposit is ${amount}. Add funds.`
    throw new Problem(402, 'insufficient_funds', detail, channelReason('insufficient_balance'))
  }
  const bytes = 'bytes' in signature ? signature.bytes : joinSignature(signature)
  const data = encodeAbiParameters(collectorData, [validAfter, validBefore, salt, bytes])
  const args = [terms, amount, collectorAddress, data] as const
  const plain = { to: channelsAddress, data: encodeFunctionData({ abi: channelsAbi, functionName: 'deposit', args }) }
  const call = 'bytes' in signature ? afterDeploying(signature, plain) : plain
  if ((await simulate(station, call)) === undefined) {
    const detail = 'The deposit would fail: it has been used, or the token or the wallet refuses it. Sign a new one.'
    throw new Problem(402, 'payment_rejected', detail, channelReason('deposit_simulation_failed'))
  }
  return { amount: String(amount), from, validAfter: String(validAfter), validBefore: String(validBefore), nonce, call }
}

/** A call that came with a deposit is charged when the deposit is in. */
export const depositOrder: OrderOf = ({ asset, evidence, fromBlock }) => {
  const { deposit }: { deposit: Deposit } = JSON.parse(evidence)
  const authorization: Authorization = {
    ...{ from: deposit.from, to: collectorAddress, value: BigInt(deposit.amount), nonce: deposit.nonce },
    ...{ validAfter: BigInt(deposit.validAfter), validBefore: BigInt(deposit.validBefore) },
  }

  /** A payer can spend the nonce on a plain transfer to the collector, so the money must also be seen to go on. */
  function depositedIn(logs: readonly EventLog[]): boolean {
    const own = logs.filter(({ address }) => sameAccount(address, asset))
    const onward = [transferTopic, `0x${word(collectorAddress)}`, `0x${word(channelsAddress)}`].join()
    return own.some(
      (log, at) =>
        log.topics.join() === onward &&
        BigInt(log.data) === authorization.value &&
        paidIn(own.slice(Math.max(0, at - 2), at), asset, authorization),
    )
  }

  return {
    call: deposit.call,
    sharedGas: undefined,
    validAfter: authorization.validAfter,
    expiresAt: expiryOf(authorization),
    paidIn: depositedIn,
    async fate(chain) {
      const fate = await fateOf(chain, asset, authorization, fromBlock)
      if (fate.is !== 'paid') return fate
      const receipt = await receiptOf(chain.rpc, fate.transaction as Hex)
      if (!receipt) return { is: 'unknown' }
      return depositedIn(receipt.logs) ? fate : { is: 'cancelled' }
    },
  }
}
