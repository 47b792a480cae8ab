import type { SolanaConfig } from '../../config/config.js'
import type { PaymentRecord } from '../../ledger/payments.js'
import type { Account } from '../../values/address.js'
import type { Log } from '../../values/log.js'
import { checkHistory } from './fate.js'
import { SolanaRpc } from './rpc.js'
import { messageIn } from './wire.js'

type Settled = Pick<PaymentRecord, 'asset' | 'payer' | 'payTo' | 'amount' | 'evidence' | 'fromBlock' | 'transaction'>

export interface SolanaAudit {
  /** How the chain contradicts a settled payment, if it does. Throws `ChainUnavailable` when no node can tell. */
  check(payment: Settled): Promise<string | undefined>
  close(): Promise<void>
}

interface Balance {
  readonly accountIndex: number
  readonly mint: Account
  readonly owner: Account
  readonly uiTokenAmount: { readonly amount: string }
}

interface Confirmed {
  readonly transaction: readonly [string, string]
  readonly meta: { readonly err: unknown; readonly preTokenBalances: Balance[]; readonly postTokenBalances: Balance[] }
}

/** Holds payments to the chain. It takes no key, and none of the optional packages. */
export async function openSolanaAudit(config: SolanaConfig, log: Log): Promise<SolanaAudit> {
  const rpc = new SolanaRpc(config, log)
  await rpc.connect().catch(async (error) => {
    await rpc.close()
    throw error
  })
  return {
    async check(payment) {
      const { transaction, fromBlock } = payment
      if (!transaction || !/^[1-9A-HJ-NP-Za-km-z]{64,88}$/.test(transaction)) return 'it names no Solana transaction'
      const confirmed = await rpc.onOneNode(async (ask) => {
        const options = { encoding: 'base64', commitment: 'confirmed', maxSupportedTransactionVersion: 0 }
        const found = await ask<Confirmed | null>('getTransaction', transaction, options)
        if (!found) await checkHistory(ask, fromBlock)
        return found
      })
      const fault = confirmed ? faultIn(confirmed, payment) : 'is not on chain'
      return fault && `its transaction ${transaction} ${fault}`
    },
    close: () => rpc.close(),
  }
}

function faultIn({ transaction, meta }: Confirmed, { asset, payer, payTo, amount, evidence }: Settled) {
  if (!messageIn(transaction[0]).equals(messageIn(evidence))) return 'is not the one that the payer signed'
  if (meta.err !== null) return 'failed'
  const gained = (who: Account, units: bigint) =>
    meta.postTokenBalances.some(({ accountIndex, mint, owner, uiTokenAmount }) => {
      const before = meta.preTokenBalances.find((each) => each.accountIndex === accountIndex)?.uiTokenAmount.amount
      return mint === asset && owner === who && BigInt(uiTokenAmount.amount) - BigInt(before ?? 0) === units
    })
  return gained(payTo, amount) && gained(payer, -amount)
    ? undefined
    : `did not move ${amount} of ${asset} from ${payer} to ${payTo}`
}
