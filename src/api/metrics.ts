import { Counter, Gauge, Histogram, Registry } from 'prom-client'
import type { OpenExchange } from '../exchange/open.js'
import type { Outcome } from '../transports/http/counter.js'
import { within } from '../values/clock.js'

const readTime = 2000

/** Prometheus metrics. Labels come from the config and from fixed codes, never from a caller. */
export class Metrics {
  readonly #registry = new Registry()
  readonly contentType = this.#registry.contentType
  /** By route and outcome, since the last scrape. The library would build a label's hash for each request. */
  readonly #requests = new Map<string, Map<string, number>>()
  readonly #duration: Histogram
  readonly #revenue: Counter<'network'>
  readonly #credits: Counter

  constructor({ ledger, stations }: OpenExchange) {
    const registers = [this.#registry]
    const about = (name: string, help: string) => ({ name, help, registers })
    const requests = this.#requests
    new Counter({
      ...about('scrip_requests_total', 'Requests, by route and by how they ended'),
      labelNames: ['route', 'outcome'],
      collect() {
        for (const [route, counts] of requests)
          for (const [outcome, count] of counts) this.inc({ route, outcome }, count)
        requests.clear()
      },
    })
    this.#duration = new Histogram({
      ...about('scrip_charged_request_seconds', 'Time from a charged request to the first byte of its answer'),
      buckets: [0.005, 0.025, 0.1, 0.5, 2.5, 10, 30],
    })
    this.#revenue = new Counter({
      ...about('scrip_payments_units_total', "Payments taken for answers, in the token's smallest unit"),
      labelNames: ['network'],
    })
    this.#credits = new Counter(about('scrip_credits_spent_total', 'Credits charged to vouchers'))

    // A gauge that cannot be read is NaN, so that a scrape still works while the ledger or a node is down.
    const reading = async (read: Promise<number | bigint | undefined>) =>
      Number(await within(readTime, read).catch(() => undefined))
    const gauge = (name: string, help: string, read: () => Promise<number | undefined>) =>
      new Gauge({
        ...about(name, help),
        async collect() {
          this.set(await reading(read()))
        },
      })
    const count = (rows: string) => async () =>
      (await ledger.store.read<{ n: number }>(`SELECT count(*) AS n FROM ${rows}`))[0]?.n
    gauge('scrip_calls_in_flight', 'Holds in the ledger, on all nodes', count('holds'))
    gauge(
      'scrip_payments_open',
      'Payments not yet settled or failed',
      count('payments WHERE lease_until IS NOT NULL AND block IS NULL'),
    )
    gauge('scrip_owed', 'Charges whose answer is not known to have left', count('owed'))
    gauge('process_resident_memory_bytes', 'Resident memory', async () => process.memoryUsage.rss())
    new Gauge({
      ...about('scrip_signer_balance_wei', "The signer's balance of the native coin"),
      labelNames: ['network'],
      async collect() {
        for (const { chain, signer } of stations) {
          const balance = signer.standing(10_000).then((standing) => standing.balance)
          this.set({ network: chain.config.network }, await reading(balance))
        }
      },
    })
  }

  record({ memo = '', code, receipt, seconds }: Outcome): void {
    const counts = this.#requests.get(memo) ?? new Map<string, number>()
    this.#requests.set(memo, counts.set(code, (counts.get(code) ?? 0) + 1))
    if (code !== 'charged' || !receipt) return
    this.#duration.observe(seconds)
    if (receipt.credits) this.#credits.inc(Number(receipt.credits.charged))
    if (receipt.payment) this.#revenue.inc({ network: receipt.payment.network }, Number(receipt.payment.amount))
  }

  text(): Promise<string> {
    return this.#registry.metrics()
  }
}
