import { privateKeyToAddress } from 'viem/accounts'
import type { Chain } from '../../chain/chain.js'
import { hexOf } from '../../chain/curve.js'
import { findLogs, receiptOf } from '../../chain/logs.js'
import type { ChainAsset } from '../../config/config.js'
import type { PaymentRecord } from '../../ledger/payments.js'
import type { Repayment } from '../../ledger/refunds.js'
import { type Authorization, digester, paidIn, toEvidence, usedTopic } from '../../rails/eip3009/authorization.js'
import { checkToken } from '../../rails/evm/token.js'
import { type Address, type Hex, toAddress } from '../../values/address.js'
import type { Asset } from '../../values/network.js'
import { InputError, Problem } from '../../values/problem.js'
import type { Transfer } from '../methods.js'
import { nodeFailed } from '../networks.js'

/** In seconds. No other wallet may take a refund over until it has passed, so it is short. */
const refundLifetime = 600n
/** A refund that is found on chain needs no signature, and no longer expires. */
const found = { validBefore: 2n ** 64n, signature: { r: '0x', s: '0x', yParity: 0 } } as const

/** A settled payment on an EVM chain. However it was made, it goes back by an EIP-3009 authorization. */
export type Repayable = PaymentRecord & Transfer & { readonly claim: string }

export function refundOf(payment: Transfer, { wallet, evidence, fromBlock }: Repayment): Transfer {
  return { ...payment, payer: wallet, payTo: payment.payer, evidence, fromBlock }
}

export function refundableAsset({ config }: Chain, { id, asset: address }: Transfer): Asset & ChainAsset {
  const asset = config.assets.find((each) => each.address === address)
  if (!asset) throw new InputError(`${id} was paid in ${address}. Use a config with that \`asset\` to refund it.`)
  if (asset.transfer === 'eip3009') return asset
  throw notRefundable(id, `in ${asset.symbol}, which has no EIP-3009`)
}

export function notRefundable(id: string, how: string): Problem {
  const detail = `${id} was paid ${how}, so Scrip cannot make sure that a refund is made only once. Repay it from your wallet.`
  return new Problem(409, 'refund_unsupported', detail)
}

/** Of all that one key signs for one payment, the chain honours only one. */
export async function signRefund(chain: Chain, payment: Repayable, key: Hex, now: number): Promise<Repayment> {
  const { curve, config, reader } = chain
  const asset = refundableAsset(chain, payment)
  const [{ block, timestamp }] = await Promise.all([reader.latest([]), checkToken(chain, asset)])
  const wallet = privateKeyToAddress(key)
  const validBefore = BigInt(Math.max(timestamp, Math.floor(now / 1000))) + refundLifetime
  const authorization = { ...refundTerms(chain, payment, wallet), validBefore }
  const signature = await curve.sign(digester(curve, asset, config.chainId)(authorization), key)
  return { wallet, evidence: toEvidence({ ...authorization, signature }), fromBlock: block }
}

/** A refund of the payment that the chain holds, from whichever wallet. It may lack confirmations. */
export async function findRefund(chain: Chain, payment: Repayable): Promise<Repayment | undefined> {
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
}

/**
 * The nonce comes from the payment's identity on chain, and from nothing in the ledger, so the token itself refuses
 * a wallet's second refund. Changing how it is derived would let earlier refunds be made again.
 */
function refundTerms({ curve }: Chain, payment: Repayable, wallet: Address): Omit<Authorization, 'validBefore'> {
  const nonce = hexOf(curve.keccak(Buffer.from(`scrip refund ${payment.claim}`)))
  const [from, to] = [wallet.toLowerCase() as Address, payment.payer.toLowerCase() as Address]
  return { from, to, value: payment.amount, validAfter: 0n, nonce }
}
