import type { Chain } from '../../chain/chain.js'
import type { EventLog } from '../../chain/logs.js'
import type { ContractCall } from '../../chain/multicall.js'
import type { Payment } from '../../ledger/payments.js'
import type { Address } from '../../values/address.js'

/** A payer's signed order to move money, which a transaction has to carry. The chain honours it once at most. */
export interface Order {
  readonly call: ContractCall
  /** Sent in its place when `call` would fail, as one that creates a wallet does once the wallet exists. */
  readonly fallback?: ContractCall | undefined
  /** Enough gas, for an order that may share a transaction. Any other is simulated first, and goes alone. */
  readonly sharedGas: bigint | undefined
  /** It is good in a block whose time, in seconds, is past this. */
  readonly validAfter: bigint
  /** In milliseconds. */
  readonly expiresAt: number
  /** Whether the logs of a transaction of ours that carried it show it paid. */
  paidIn(logs: readonly EventLog[]): boolean
  /** How it ended, whoever submitted it. */
  fate(chain: Chain): Promise<Fate>
}

/** Reads a payment's order from its evidence. */
export type OrderOf = (
  payment: Pick<Payment<Address>, 'asset' | 'payer' | 'payTo' | 'amount' | 'evidence' | 'fromBlock'>,
) => Order

/** What the confirmed chain says of an order. Only `open` and `unknown` can change. */
export type Fate =
  | { readonly is: 'paid'; readonly transaction: string; readonly block: number }
  /** As of the newest block that the node has, which may be behind. The time is in seconds. */
  | { readonly is: 'open'; readonly block: number; readonly timestamp: number }
  | { readonly is: 'cancelled' | 'expired' | 'unknown' }
