import { receiptOf } from '../../chain/logs.js'
import type { Receipt } from '../../ledger/hold.js'
import { paymentReceipt } from '../../ledger/hold-steps.js'
import { holdExpired } from '../../ledger/holds.js'
import type { Payment } from '../../ledger/payments.js'
import type { Address } from '../../values/address.js'
import { pause } from '../../values/clock.js'
import { messageOf, Problem } from '../../values/problem.js'
import { type Failure, refusal } from '../evm/refusal.js'
import type { Station } from '../evm/station.js'
import { Follower } from '../follower.js'
import { settlementPending } from '../rail.js'
import { book, confirmed } from '../transfer/mined.js'
import { type Evidence, memoLogs, method, shows } from './evidence.js'

/** Nothing while the payment is open. */
type Outcome = Receipt | Problem | undefined

/** Books a transfer that its payer sent, and sends one that they only signed. */
export function tempoSettler(station: Station): Follower {
  const { network, settleTimeout: timeout } = station.chain.config
  const { ledger, log } = station

  async function pursue(payment: Payment, sent: boolean, signal: AbortSignal): Promise<Receipt> {
    const { hash, unsent }: Evidence = JSON.parse(payment.evidence)
    if (!unsent) return book(ledger, payment.id, hash, payment.fromBlock + 1)
    if (!sent && !(await ledger.payments.depart(payment.id, hash))) throw holdExpired()
    for (let round = 0; !signal.aborted; round++) {
      // The chain takes a transaction once, so sending it again is safe, and mends a node's having dropped it.
      if (round % 8 === 0) await broadcast(unsent.raw, payment)
      const outcome = await look(station, payment as Payment<Address>, hash, unsent.validBefore).catch((error) => {
        log.debug({ payment: payment.id, error: messageOf(error) }, 'a payment is still open')
      })
      if (outcome instanceof Problem) throw outcome
      if (outcome) return outcome
      await pause(Math.min(500, 25 * (round + 1)), signal)
    }
    throw settlementPending()
  }

  /** A refusal ends nothing: the transaction may be known already, or be taken by another node. */
  async function broadcast(raw: string, { id }: Payment): Promise<void> {
    await station.chain.rpc.request('eth_sendRawTransaction', [raw]).catch((error) => {
      log.debug({ payment: id, error: messageOf(error) }, 'a transaction was not taken')
    })
  }

  return new Follower({ network, method, timeout, ledger, pursue })
}

/** A payment ends only on the confirmed chain's word: mined, or past its time with no trace. */
async function look(station: Station, payment: Payment<Address>, hash: string, validBefore: number): Promise<Outcome> {
  const { chain, ledger } = station
  const receipt = await receiptOf(chain.rpc, hash)
  if (receipt) {
    const mined = await confirmed(chain, receipt)
    if (!mined) return undefined
    return shows(receipt, payment)
      ? book(ledger, payment.id, hash, mined.block)
      : fail(station, payment, 'payment_rejected')
  }
  const latest = await chain.reader.latest([])
  const { confirmations } = chain.config
  const last = confirmations > 1 ? await chain.reader.at(Math.max(0, latest.block - confirmations + 1), []) : latest
  if (last.timestamp < validBefore) return undefined
  // It may have been mined a moment ago, or under another hash.
  for await (const log of memoLogs(chain, payment, payment.fromBlock, last.block)) {
    if (!shows({ logs: [log] }, payment)) continue
    const found = await receiptOf(chain.rpc, log.transactionHash)
    return found ? book(ledger, payment.id, found.transactionHash, Number(found.blockNumber)) : undefined
  }
  return fail(station, payment, 'payment_expired')
}

async function fail({ ledger, log }: Station, { id, payer }: Payment, reason: Failure): Promise<Outcome> {
  const record = await ledger.payments.get(id)
  if (!record) return holdExpired()
  if (record.state === 'settled') return paymentReceipt(record)
  if (record.state !== 'failed' && !(await ledger.payments.fail(record, reason))) return undefined
  log.warn({ payment: id, payer, reason }, 'a payment failed')
  return refusal(reason)
}
