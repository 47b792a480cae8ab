import { encodeAbiParameters } from 'viem/utils'
import type { Chain } from '../../chain/chain.js'
import { bytesOf, hexOf } from '../../chain/curve.js'
import { type EventLog, receiptOf } from '../../chain/logs.js'
import { word } from '../../chain/multicall.js'
import type { NamedChannel } from '../../ledger/channels.js'
import { type Address, sameAccount } from '../../values/address.js'
import type { Asset } from '../../values/network.js'
import { type Authorization, domainSeparator, paidIn } from '../eip3009/authorization.js'
import { fateOf } from '../eip3009/fate.js'
import { transferTopic } from '../evm/erc20.js'
import type { Order } from '../evm/order.js'
import { channelsAddress, collectors } from './contract.js'
import type { Deposit, Funding } from './funding.js'
import type { Eip3009Deposit } from './payload.js'

const receiveType =
  'ReceiveWithAuthorization(address from,address to,uint256 value,uint256 validAfter,uint256 validBefore,bytes32 nonce)'
const dataTypes = [{ type: 'uint256' }, { type: 'uint256' }, { type: 'bytes32' }, { type: 'bytes' }] as const
const collector = collectors.eip3009

export function fundingByEip3009(
  { curve, config }: Chain,
  asset: Asset,
  { id, terms }: NamedChannel,
  amount: bigint,
  { validAfter, validBefore, salt, signature: signed }: Eip3009Deposit,
): Funding {
  // The collector makes the nonce in the same way, so the authorization can fund no other channel.
  const nonce = hexOf(curve.keccak(bytesOf(`${id}${word(salt)}`)))
  const type = curve.keccak(Buffer.from(receiveType)).toString('hex')
  const words = [terms.payer, collector, amount, validAfter, validBefore, nonce].map(word).join('')
  const struct = curve.keccak(bytesOf(`0x${type}${words}`)).toString('hex')
  return {
    ...{ collector, signed, nonce, validAfter, validBefore, forged: 'receive_authorization_signature' },
    digest: curve.keccak(bytesOf(`0x1901${domainSeparator(curve, asset, config.chainId)}${struct}`)),
    collectorData: (signature) => encodeAbiParameters(dataTypes, [validAfter, validBefore, salt, signature]),
  }
}

export function tracesOfEip3009(deposit: Deposit, token: Address, fromBlock: number): Pick<Order, 'paidIn' | 'fate'> {
  const authorization: Authorization = {
    ...{ from: deposit.from, to: collector, value: BigInt(deposit.amount), nonce: deposit.nonce },
    ...{ validAfter: BigInt(deposit.validAfter), validBefore: BigInt(deposit.validBefore) },
  }

  /** A payer can spend the nonce on a plain transfer to the collector, so the money must also be seen to go on. */
  function depositedIn(logs: readonly EventLog[]): boolean {
    const own = logs.filter(({ address }) => sameAccount(address, token))
    const onward = [transferTopic, `0x${word(collector)}`, `0x${word(channelsAddress)}`].join()
    return own.some(
      (log, at) =>
        log.topics.join() === onward &&
        BigInt(log.data) === authorization.value &&
        paidIn(own.slice(Math.max(0, at - 2), at), token, authorization),
    )
  }

  return {
    paidIn: depositedIn,
    async fate(chain) {
      const fate = await fateOf(chain, token, authorization, fromBlock)
      if (fate.is !== 'paid') return fate
      const receipt = await receiptOf(chain.rpc, fate.transaction)
      if (!receipt) return { is: 'unknown' }
      return depositedIn(receipt.logs) ? fate : { is: 'cancelled' }
    },
  }
}
