import { fromEvidence, paidIn } from '../../rails/eip3009/authorization.js'
import { fateOf } from '../../rails/eip3009/fate.js'
import type { Method } from './method.js'

export const eip3009: Method = {
  shows: (receipt, transfer) => paidIn(receipt.logs, transfer.asset, fromEvidence(transfer)),
  outcome: (chain, transfer) => fateOf(chain, transfer.asset, fromEvidence(transfer), transfer.fromBlock),
}
