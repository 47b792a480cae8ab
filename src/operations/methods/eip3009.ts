import { privateKeyToAddress } from 'viem/accounts'
import type { Chain } from '../../chain/chain.js'
import { hexOf } from '../../chain/curve.js'
import { findLogs, receiptOf } from '../../chain/logs.js'
import type { Payment } from '../../ledger/payments.js'
import {
  type Authorization,
  digester,
  expiryOf,
  fromEvidence,
  paidIn,
  toEvidence,
  transferCall,
  usedTopic,
} from '../../rails/eip3009/authorization.js'
import { fateOf } from '../../rails/eip3009/fate.js'
import { checkToken } from '../../rails/evm/token.js'
import { type Address, toAddress } from '../../values/address.js'
import { InputError } from '../../values/problem.js'
import { nodeFailed } from '../networks.js'
import type { Method } from './method.js'

/** In seconds. No other wallet may take a refund over until it has passed, so it is short. */
const refundLifetime = 600n
/** A refund that is found on chain needs no signature, and no longer expires. */
const found = { validBefore: 2n ** 64n, signature: { r: '0x', s: '0x', yParity: 0 } } as const

export const eip3009: Method = {
  shows: (receipt, transfer) => paidIn(receipt.logs, transfer.asset, fromEvidence(transfer)),
  outcome: (chain, transfer) => fateOf(chain, transfer.asset, fromEvidence(transfer), transfer.fromBlock),

  async signRefund(chain, payment, key, now) {
    const { curve, config, reader } = chain
    const asset = config.assets.find(({ address }) => address === payment.asset)
    if (asset?.transfer !== 'eip3009') {
      throw new InputError(`${payment.id} was paid in ${payment.asset}. Use a config with that \`asset\` to refund it.`)
    }
    const [{ block, timestamp }] = await Promise.all([reader.latest([]), checkToken(chain, asset)])
    const wallet = privateKeyToAddress(key)
    const validBefore = BigInt(Math.max(timestamp, Math.floor(now / 1000))) + refundLifetime
    const authorization = { ...refundTerms(chain, payment, wallet), validBefore }
    const signature = await curve.sign(digester(curve, asset, config.chainId)(authorization), key)
    return { wallet, evidence: toEvidence({ ...authorization, signature }), fromBlock: block }
  },

  async findRefund(chain, payment) {
    const { rpc, config } = chain
    const { nonce } = refundTerms(chain, payment, payment.payTo)
    const to = await rpc.number('eth_blockNumber')
    const search = { address: payment.asset, topics: [usedTopic, null, nonce], from: payment.fromBlock, to }
    for await (const log of findLogs(rpc, search, config.maxLogRange)) {
      const receipt = await receiptOf(rpc, log.transactionHash)
      if (!receipt) throw nodeFailed(config.network, `it has no receipt for ${log.transactionHash}`)
      const wallet = toAddress(`0x${log.topics[1]?.slice(-40)}`)
      const authorization = { ...refundTerms(chain, payment, wallet), ...found }
      // Anyone can work out the nonce and use it, so only the whole amount, from another wallet, is a refund.
      if (wallet === payment.payer || !paidIn(receipt.logs, payment.asset, authorization)) continue
      return { wallet, evidence: toEvidence(authorization), fromBlock: Number(receipt.blockNumber) }
    }
    return undefined
  },

  call(transfer) {
    const authorization = fromEvidence(transfer)
    return { ...transferCall(transfer.asset, authorization), deadline: expiryOf(authorization) }
  },
}

/**
 * The nonce comes from the payment's identity on chain, and from nothing in the ledger, so the token itself refuses
 * a wallet's second refund. Changing how it is derived would let earlier refunds be made again.
 */
function refundTerms({ curve }: Chain, payment: Payment<Address>, wallet: Address): Omit<Authorization, 'validBefore'> {
  const { from: payer, nonce: paid, value } = fromEvidence(payment)
  const name = `scrip refund ${payment.network}/${payment.asset}/${payer}/${paid}`.toLowerCase()
  const nonce = hexOf(curve.keccak(Buffer.from(name)))
  return { from: wallet.toLowerCase() as Address, to: payer, value, validAfter: 0n, nonce }
}
