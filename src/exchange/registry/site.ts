import type { Ledger } from '../../ledger/ledger.js'
import type { Station } from '../../rails/evm/station.js'
import type { Address } from '../../values/address.js'
import type { Log } from '../../values/log.js'

/** One issuer in one registry, and what it takes to work there. */
export interface Site {
  /** How the ledger names the registry. */
  readonly id: string
  readonly address: Address
  readonly issuer: Address
  readonly fromBlock: number
  readonly station: Station
  readonly ledger: Ledger
  readonly log: Log
  readonly closing: AbortSignal
}

/** The newest block that has all its confirmations. */
export async function confirmedBlock({ station: { chain } }: Site): Promise<number> {
  return Math.max(0, (await chain.rpc.number('eth_blockNumber')) - chain.config.confirmations + 1)
}
