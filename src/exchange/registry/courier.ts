import { type DueJob, Outbox } from '../../ledger/outbox.js'
import { type Payloads, type Tokens, topicOf } from '../../ledger/tokens.js'
import type { Hex } from '../../values/address.js'
import { messageOf } from '../../values/problem.js'
import { actsFor, type Errand, type Errands, errandsOf, isTrue } from './errands.js'
import { confirmedBlock, type Site } from './site.js'

/** Other kinds get their turn after this many transactions of one. */
const mostInARow = 16

/** Carries the outbox's jobs to the registry. */
export class Courier {
  readonly #site: Site
  readonly #outbox: Outbox
  readonly #errands: Errands

  constructor(site: Site, tokens: Tokens) {
    this.#site = site
    this.#outbox = new Outbox(site.ledger.store)
    this.#errands = errandsOf(site.issuer, tokens)
  }

  async round(): Promise<void> {
    for (const kind of Object.keys(this.#errands) as (keyof Payloads)[]) await this.#work(kind)
  }

  async #work<Kind extends keyof Payloads>(kind: Kind): Promise<void> {
    const errand = this.#errands[kind]
    for (let batch = 0; batch < mostInARow && !this.#site.closing.aborted; batch++) {
      const jobs = await this.#outbox.due(topicOf(this.#site.id, kind), errand.most)
      if (jobs.length === 0) return
      const undone = await this.#finishDone(errand, jobs)
      if (undone.length > 0 && (await this.#send(errand, undone))) await this.#finishDone(errand, undone)
    }
  }

  /** Resolves to the jobs that the chain does not show as done. */
  async #finishDone<Payload>(errand: Errand<Payload>, jobs: readonly DueJob[]): Promise<DueJob[]> {
    const { station, address: to, ledger, id } = this.#site
    const questions = jobs.map((job) => ({ to, data: errand.question(JSON.parse(job.payload)) }))
    const { results } = await station.chain.reader.at(await confirmedBlock(this.#site), questions)
    // A registry that is too new to be confirmed has no answers yet.
    if (results.some((answer) => answer === undefined || answer === '0x')) return []
    const done = jobs.filter((job, index) => errand.isDone(JSON.parse(job.payload), results[index] ?? '0x'))
    if (done.length > 0) {
      await ledger.store.commits.write([id], async (sql) => {
        for (const { subject, payload } of done) await errand.note?.(sql, subject, JSON.parse(payload))
        await this.#outbox.finish(sql, done)
      })
    }
    return jobs.filter((job) => !done.includes(job))
  }

  async #send<Payload>(errand: Errand<Payload>, jobs: readonly DueJob[]): Promise<boolean> {
    const { station, address: to, ledger, id, log } = this.#site
    const callFor = ([first, ...rest]: readonly DueJob[]) =>
      first && errand.call([JSON.parse(first.payload), ...rest.map((job): Payload => JSON.parse(job.payload))])
    await this.#checkAuthority()
    const gas = await this.#gasFor(callFor(jobs)).catch(async (error) => {
      log.warn({ topic: jobs[0]?.topic, reason: messageOf(error) }, 'a call to the registry is put off')
      await ledger.store.commits.write([id], (sql) => this.#outbox.attempt(sql, jobs))
    })
    if (gas === undefined) return false
    const receipt = await station.sender.send(async (sql, transaction) => {
      const data = callFor(await this.#outbox.attempt(sql, jobs, transaction))
      return data && { to, data, gas, deadline: Number.POSITIVE_INFINITY }
    })
    return receipt !== undefined
  }

  /** A node whose key may not act leaves the jobs as they are, for a node whose key may. */
  async #checkAuthority(): Promise<void> {
    const { station, address: to, issuer } = this.#site
    const signer = station.signer.address
    const [answer] = (await station.chain.reader.latest([{ to, data: actsFor(issuer, signer) }])).results
    if (answer && isTrue(answer)) return
    throw new Error(
      `The signer ${signer} may not act for the issuer ${issuer}. Call setOperator on ${to} from payTo or an earlier signer.`,
    )
  }

  async #gasFor(data: Hex | undefined): Promise<bigint> {
    const { station, address: to } = this.#site
    const estimate = await station.chain.rpc.request<Hex>('eth_estimateGas', [
      { from: station.signer.address, to, data },
    ])
    const gas = (BigInt(estimate) * 5n) / 4n
    // A transaction that cannot be paid for would hold up every payment behind it.
    if (gas * 2n > (await station.sender.affordableGas())) throw new Error('The signer is short of gas. Send it some.')
    return gas
  }
}
