import { hash } from 'node:crypto'
import type { Call } from '../../exchange/call.js'
import type { Admission } from '../../exchange/charge.js'
import type { Exchange } from '../../exchange/exchange.js'
import type { JobOptions, Jobs } from '../../exchange/jobs/job.js'
import { openJobs } from '../../exchange/jobs/queue.js'
import { moveJob } from '../../ledger/jobs.js'
import { credentialIn } from './asker.js'

interface InFlight {
  readonly admission: Admission
  readonly call: Call
  onCharged?: () => void
}

/** The calls whose work is under way in this process, any of which may buy a job. */
export class Purchases {
  readonly #exchange: Exchange
  readonly #open = new Map<string, InFlight>()

  constructor(exchange: Exchange) {
    this.#exchange = exchange
  }

  /** Yields what to call once the call is charged or released. */
  open(admission: Admission, call: Call): () => void {
    const [charge = '', entry]: [string | undefined, InFlight] = [chargeOf(admission), { admission, call }]
    this.#open.set(charge, entry)
    return () => {
      this.#open.delete(charge)
      entry.onCharged?.()
    }
  }

  /** For a call that buys an earlier try's answer, which may name a job. */
  async resume(admission: Admission, call: Call): Promise<void> {
    const [attempt, charge] = [attemptOf(admission, call), chargeOf(admission)]
    if (!attempt || !charge) return
    await moveJob(this.#exchange.ledger.store, attempt, charge).catch(async (error) => {
      await admission.hold.release()
      throw error
    })
  }

  jobs<Data>(options: JobOptions<Data>): Jobs<Data> {
    const exchange = this.#exchange
    const { config, now, log } = exchange
    const keys = options.refundFrom
    const repay =
      keys &&
      (async (charge: string) =>
        (await import('../../operations/refund.js')).refund(config, charge, { keys: () => keys, now, log }))
    const purchase = (charge: string, onCharged: () => void) => {
      const entry = this.#open.get(charge)
      if (!entry) return undefined
      entry.onCharged = onCharged
      const { admission, call } = entry
      const [account, credential] = [admission.hold.permit.buyer ?? null, credentialIn(call.proofs) ?? null]
      return { charge, attempt: attemptOf(admission, call) ?? null, account, credential }
    }
    return openJobs({ exchange, repay, purchase }, options)
  }
}

export function chargeOf({ hold, earlier }: Admission): string | undefined {
  return hold.terms?.hold.id ?? earlier?.receipt?.id
}

/** A key is free again after a failure, so alone it would let a cheap request's charge pay for a dear one's job. */
function attemptOf({ retry }: Admission, call: Call): string | undefined {
  return retry && hash('sha256', `${retry.id} ${retry.request} ${call.body.digest}`, 'base64url')
}
