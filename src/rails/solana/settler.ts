import { getCompiledTransactionMessageDecoder } from '@solana/kit'
import { ChainUnavailable } from '../../chain/rpc.js'
import type { Receipt } from '../../ledger/hold.js'
import { paymentReceipt } from '../../ledger/hold-steps.js'
import { holdExpired } from '../../ledger/holds.js'
import type { Payment, PaymentRecord } from '../../ledger/payments.js'
import { pause } from '../../values/clock.js'
import { coalesce } from '../../values/coalesce.js'
import { messageOf, Problem } from '../../values/problem.js'
import { Follower } from '../follower.js'
import { settlementPending } from '../rail.js'
import type { Cluster } from './cluster.js'
import { finalFate, type Landing, mostStatuses, recentLandings, simulate } from './fate.js'
import { type Failure, refusal } from './refusal.js'
import { messageIn, method } from './wire.js'

/** Nothing while the payment is open. */
type Outcome = Receipt | Problem | undefined

/** About a slot. */
const longestPause = 400
const resendEvery = 5

/** Sends each payment until the chain says how it ended. No timeout ends one, and no clock of ours. */
export function solanaSettler({ config, rpc, feePayer, ledger, log }: Cluster): Follower {
  const { payments } = ledger
  const landingOf = coalesce((signatures: string[]) => recentLandings(rpc, signatures), mostStatuses)

  async function pursue({ id }: Payment, _sent: boolean, signal: AbortSignal): Promise<Receipt> {
    for (let round = 0; !signal.aborted; round++) {
      const outcome = await step(id, round % resendEvery === 0).catch((error) => {
        log.debug({ payment: id, error: messageOf(error) }, 'a payment is still open')
      })
      if (outcome instanceof Problem) throw outcome
      if (outcome) return outcome
      await pause(Math.min(longestPause, 50 * round), signal)
    }
    throw settlementPending()
  }

  async function step(id: string, resend: boolean): Promise<Outcome> {
    const record = await payments.get(id)
    if (!record) return holdExpired()
    if (record.state === 'settled') return paymentReceipt(record)
    if (record.state === 'failed') return refusal(record.reason as Failure)
    const { sentAs, evidence, fromBlock } = record
    if (!sentAs) return depart(record)
    const landing = await landingOf(sentAs)
    if (landing) return end(record, landing)
    if (!resend) return undefined
    const { signature, transaction } = await feePayer.sign(evidence)
    // After a change of key it can only be watched.
    if (signature === sentAs) await send(id, transaction)
    const blockhash = getCompiledTransactionMessageDecoder().decode(messageIn(evidence)).lifetimeToken
    const fate = await finalFate(rpc, sentAs, blockhash, fromBlock)
    return fate === 'expired' ? fail(record, 'payment_expired') : fate && end(record, fate)
  }

  /** The chain takes its fee for a transaction that fails, so one that went bad during the work is never signed. */
  async function depart(record: PaymentRecord): Promise<Outcome> {
    const failure = await simulate(rpc, record.evidence, record.fromBlock).catch((error) => {
      if (error instanceof Problem && !(error instanceof ChainUnavailable)) return error
      throw error
    })
    if (failure instanceof Problem) return (await ledger.holds.release(record.id)) ? failure : undefined
    if (failure) return fail(record, failure)
    const { signature, transaction } = await feePayer.sign(record.evidence)
    if (await payments.depart(record.id, signature)) await send(record.id, transaction)
    return undefined
  }

  /** A node's refusal proves nothing, since it has seen the signed transaction and may have passed it on. */
  async function send(payment: string, transaction: string): Promise<void> {
    await rpc.ask('sendTransaction', transaction, { encoding: 'base64', skipPreflight: true }).catch((error) => {
      log.debug({ payment, error: messageOf(error) }, 'a payment could not be sent')
    })
  }

  async function end(record: PaymentRecord, { slot, failure }: Landing): Promise<Outcome> {
    if (failure) return fail(record, failure)
    return payments.settle({ id: record.id, transaction: record.sentAs, block: slot })
  }

  async function fail(record: PaymentRecord, failure: Failure): Promise<Outcome> {
    if (!(await payments.fail(record, failure))) return undefined
    log.warn({ payment: record.id, payer: record.payer, reason: failure }, 'a payment failed')
    return refusal(failure)
  }

  return new Follower({ network: config.network, method, timeout: config.settleTimeout, ledger, pursue })
}
