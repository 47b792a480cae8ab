import { toEventSelector } from 'viem/utils'
import type { Chain } from '../../chain/chain.js'
import { type EventLog, findEveryLog, type TransactionReceipt } from '../../chain/logs.js'
import { word } from '../../chain/multicall.js'
import type { Payment } from '../../ledger/payments.js'
import { type Address, type Hex, sameAccount } from '../../values/address.js'

export const method = 'tempo'

const memoTopic = toEventSelector('TransferWithMemo(address,address,uint256,bytes32)')

/** What the ledger keeps beside a payment's payer, payee and amount, as JSON. */
export interface Evidence {
  readonly hash: Hex
  readonly memo: Hex
  /** The signed transaction, when it is ours to send. Its `validBefore` is in seconds. */
  readonly unsent?: { readonly raw: Hex; readonly validBefore: number }
}

export type Transfer = Pick<Payment<Address>, 'asset' | 'payer' | 'payTo' | 'amount'>

/** The transfers of exactly `amount` to `payTo` that have a memo, with their payers in lower case. */
export function transfersIn(logs: readonly EventLog[], { asset, payTo, amount }: Omit<Transfer, 'payer'>) {
  return logs.flatMap(({ address, data, topics: [topic, from, to, memo] }) =>
    topic === memoTopic &&
    sameAccount(address, asset) &&
    to === `0x${word(payTo)}` &&
    data === `0x${word(amount)}` &&
    from &&
    memo
      ? { payer: `0x${from.slice(-40)}` as Address, memo }
      : [],
  )
}

/** Whether a receipt has a payment's transfer, with its memo. */
export function shows(
  { logs }: Pick<TransactionReceipt, 'logs'>,
  payment: Transfer & { readonly evidence: string },
): boolean {
  const { memo }: Evidence = JSON.parse(payment.evidence)
  return transfersIn(logs, payment).some((each) => each.memo === memo && sameAccount(each.payer, payment.payer))
}

/** The logs of a payer's transfers with a memo to the payee, in some blocks. */
export function memoLogs({ rpc, config }: Chain, { asset, payer, payTo }: Transfer, from: number, to: number) {
  const topics = [memoTopic, `0x${word(payer)}`, `0x${word(payTo)}`] as const
  return findEveryLog(rpc, { address: asset, topics, from: Math.max(0, from), to }, config.maxLogRange)
}
