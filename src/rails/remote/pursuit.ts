import type { Receipt } from '../../ledger/hold.js'
import { paymentReceipt } from '../../ledger/hold-steps.js'
import { holdExpired } from '../../ledger/holds.js'
import type { Payment } from '../../ledger/payments.js'
import { pause } from '../../values/clock.js'
import { Problem } from '../../values/problem.js'
import type { RailParts } from '../provision.js'
import { settlementPending } from '../rail.js'
import { type FacilitatorClient, FacilitatorUnavailable } from './client.js'
import { meaningOf, refusalFor } from './refusals.js'

export const method = 'remote'

/** What the ledger keeps of a payment that a facilitator settles. */
export interface Evidence {
  /** The body of `/verify` and `/settle`. */
  readonly request: string
  readonly expiresAt: number
}

interface Parts extends Pick<RailParts, 'ledger' | 'now' | 'log'> {
  readonly client: FacilitatorClient
}

/** With no node, no block is known. This one is older than any balance, so the payment counts against none. */
const someBlock = 1
/** How long after a payment expires a transaction that was in time may still be on its way to the facilitator's node. */
const expiryMargin = 60_000
const longestPause = 10_000

/**
 * One payment, followed to its end on a facilitator's word alone. Once a try may have been acted on, a refusal
 * no longer says that the payment failed: the facilitator may be refusing what it has itself just settled.
 * One that goes by our key would repeat its success, so there a spent nonce was spent on something else.
 */
export class RemotePursuit {
  readonly #parts: Parts
  readonly #payment: Payment
  readonly #evidence: Evidence
  #inDoubt = false

  constructor(parts: Parts, payment: Payment) {
    this.#parts = parts
    this.#payment = payment
    this.#evidence = JSON.parse(payment.evidence)
  }

  async run(sent: boolean, signal: AbortSignal): Promise<Receipt> {
    const { ledger, log } = this.#parts
    const { id } = this.#payment
    if (!sent && !(await ledger.payments.depart(id, method))) throw holdExpired()
    this.#inDoubt = sent
    for (let round = 0; !signal.aborted; round++) {
      const outcome = await this.#try().catch((error) => {
        // A facilitator's answer that the ledger could not take is as good as lost.
        const away = error instanceof FacilitatorUnavailable
        this.#inDoubt ||= !away || error.mayHaveActed
        log.warn({ payment: id, reason: away ? error.reason : String(error) }, 'a payment is still open')
      })
      if (outcome instanceof Problem) throw outcome
      if (outcome) return outcome
      await pause(Math.min(longestPause, 100 * 2 ** round), signal)
    }
    throw settlementPending()
  }

  async #try(): Promise<Receipt | Problem | undefined> {
    const { client, now, log } = this.#parts
    const { request, expiresAt } = this.#evidence
    if (!this.#inDoubt && now() >= expiresAt) return this.#fail('authorization_valid_before')
    const { success, transaction, errorReason, keyed } = await client.settle(request, this.#payment.id)
    if (success) return this.#book(transaction || undefined)
    const reason = errorReason ?? ''
    const reverted = Boolean(transaction) && reason !== 'settlement_pending'
    if (!this.#inDoubt && (reverted || meaningOf(reason) !== 'unclear')) return this.#fail(reason)
    this.#inDoubt = true
    if (!keyed && (await this.#isSpent(reason))) return this.#book(undefined)
    // Any later, the facilitator may have forgotten the key.
    if (now() < expiresAt + expiryMargin)
      return keyed && meaningOf(reason) !== 'unclear' ? this.#fail(reason) : undefined
    log.error({ payment: this.#payment.id, reason }, 'a payment expired with its outcome unknown: look for it on chain')
    await this.#fail('outcome_unknown')
    return settlementPending()
  }

  async #isSpent(reason: string): Promise<boolean> {
    if (meaningOf(reason) === 'spent') return true
    const { invalidReason } = await this.#parts.client.verify(this.#evidence.request)
    return meaningOf(invalidReason ?? '') === 'spent'
  }

  async #book(transaction: string | undefined): Promise<Receipt | Problem> {
    const { payments } = this.#parts.ledger
    const { id } = this.#payment
    const booked = await payments.settle({ id, transaction, block: someBlock })
    const record = booked ? undefined : await payments.get(id)
    return booked ?? (record?.state === 'settled' ? paymentReceipt(record) : holdExpired())
  }

  async #fail(reason: string): Promise<Receipt | Problem | undefined> {
    const { payments } = this.#parts.ledger
    const refusal = refusalFor(reason)
    const record = await payments.get(this.#payment.id)
    if (!record) return holdExpired()
    if (record.state === 'settled') return paymentReceipt(record)
    const failed =
      record.state === 'failed' || (await payments.fail(record, String(refusal.extra.reason ?? refusal.code)))
    return failed ? refusal : undefined
  }
}
