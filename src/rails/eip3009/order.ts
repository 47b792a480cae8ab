import type { OrderOf } from '../evm/order.js'
import { callsOf, expiryOf, fromEvidence, paidIn } from './authorization.js'
import { fateOf } from './fate.js'

export const method = 'eip3009'

/** Enough for USDC behind its proxy, with a payee whose balance is still zero. */
const transferGas = 110_000n

export const orderOf: OrderOf = (payment) => {
  const { asset, fromBlock } = payment
  const authorization = fromEvidence(payment)
  return {
    ...callsOf(asset, authorization),
    sharedGas: 'bytes' in authorization.signature ? undefined : transferGas,
    validAfter: authorization.validAfter,
    expiresAt: expiryOf(authorization),
    paidIn: (logs) => paidIn(logs, asset, authorization),
    fate: (chain) => fateOf(chain, asset, authorization, fromBlock),
  }
}
