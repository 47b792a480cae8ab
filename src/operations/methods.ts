import type { Chain } from '../chain/chain.js'
import type { TransactionReceipt } from '../chain/logs.js'
import { ChainUnavailable } from '../chain/rpc.js'
import { depositMethod } from '../ledger/channel-steps.js'
import { delegationMethod } from '../ledger/delegation-desk.js'
import type { Payment } from '../ledger/payments.js'
import { method as card } from '../rails/card/terms.js'
import { orderOf as pullOrder } from '../rails/delegation/pull.js'
import { method as eip3009, orderOf as eip3009Order } from '../rails/eip3009/order.js'
import type { Fate, OrderOf } from '../rails/evm/order.js'
import * as permit2 from '../rails/permit2/order.js'
import type { MinedTransaction } from '../rails/permit2/traces.js'
import { method as remote } from '../rails/remote/pursuit.js'
import { paidThrough } from '../rails/remote/scheme.js'
import { method as solana } from '../rails/solana/wire.js'
import * as tempo from '../rails/tempo/evidence.js'
import * as transfer from '../rails/transfer/evidence.js'
import type { Address } from '../values/address.js'
import { pause } from '../values/clock.js'
import { InputError } from '../values/problem.js'
import type { Discrepancy } from './audit/report.js'
import { checkSolana } from './audit/solana.js'
import { checkCards } from './cards.js'
import { nodeFailed } from './networks.js'
import type { Tool } from './tool.js'

/** A movement of money on an EVM chain, and its evidence: a payment, or the refund of one. */
export type Transfer = Omit<Payment<Address>, 'rail'>

export type Settled = Omit<Payment, 'rail'> & { readonly transaction: string | undefined }

/** All that operations know of one way in which money moves. */
export interface Method {
  /** For a payment with an EVM transaction of its own: whether that transaction holds it. */
  shows?(receipt: TransactionReceipt, transfer: Transfer, chain: Chain): boolean | Promise<boolean>
  /** For a payment that someone could submit after it has failed here. */
  readonly orderOf?: OrderOf
  /** For any other: holds settled payments to wherever they were made. */
  check?(tool: Tool, payments: readonly Settled[]): Promise<Discrepancy[]>
}

/** By a payment's `method`. A new one is registered here. */
const methods: Readonly<Record<string, () => Method | Promise<Method>>> = {
  [eip3009]: () => ({ shows: ({ logs }, paid) => eip3009Order(paid).paidIn(logs), orderOf: eip3009Order }),
  [permit2.method]: () => ({ shows: showsPermit2, orderOf: permit2.orderOf }),
  [delegationMethod]: () => ({ shows: ({ logs }, paid) => pullOrder(paid).paidIn(logs), orderOf: pullOrder }),
  [remote]: () => ({ shows: ({ logs }, paid) => paidThrough(logs, paid) }),
  [solana]: () => ({ check: checkSolana }),
  [transfer.method]: () => transfer,
  [tempo.method]: () => tempo,
  [card]: () => ({ check: checkCards }),
  // The audit holds each channel as a whole to the chain.
  channel: () => ({}),
  [depositMethod]: () => ({}),
  // Nothing moves.
  'sign-in': () => ({}),
}

/** No event names a Permit2 nonce, so the transaction's input is read too. */
async function showsPermit2({ transactionHash: hash, logs }: TransactionReceipt, paid: Transfer, { rpc }: Chain) {
  const sent = await rpc.request<Omit<MinedTransaction, 'logs'> | null>('eth_getTransactionByHash', [hash])
  if (!sent) throw new ChainUnavailable(`it has a receipt for ${hash}, and no such transaction`)
  return permit2.showsPayment({ ...sent, logs }, paid)
}

export async function methodOf({ id, method }: Pick<Payment, 'id' | 'method'>): Promise<Method> {
  const load = Object.hasOwn(methods, method) ? methods[method] : undefined
  if (load) return load()
  throw new InputError(`${id} was paid by ${JSON.stringify(method)}, which this Scrip cannot check. Upgrade Scrip.`)
}

/** An order's outcome, once its confirmations are in. A node that still cannot tell is an error. */
export async function knownFate(chain: Chain, orderOf: OrderOf, transfer: Transfer): Promise<Fate> {
  const { network, settleTimeout } = chain.config
  for (const end = performance.now() + settleTimeout; ; await pause(250)) {
    const fate = await orderOf(transfer).fate(chain)
    if (fate.is !== 'unknown') return fate
    if (performance.now() > end) throw nodeFailed(network, `it cannot tell how ${transfer.id} ended`)
  }
}
