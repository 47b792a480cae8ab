import type { z } from 'zod'
import type { Units } from '../../exchange/reports/units.js'
import { bucketOf, bucketsOver, hour, type Step, startOf } from '../../ledger/reports/buckets.js'
import { addTo, type Dimension, type Figures, highest, seriesOf } from '../../ledger/reports/totals.js'
import { Problem } from '../../values/problem.js'
import { sendCsv } from './csv.js'
import { accountIn, iso, type Office, timeIn } from './office.js'
import { requireCaughtUp } from './payment-routes.js'
import type { revenueQuery } from './schemas.js'
import { specs } from './specs.js'

const usualRange = 30 * 24 * hour
const mostSteps = 750
const longestRange = 20 * 366 * 24 * hour

export function revenueRoutes({ route, exchange, units, read }: Office): void {
  function rangeOf(asked: { from?: string | undefined; to?: string | undefined }, step: Step) {
    const to = timeIn(asked.to) ?? exchange.now() + 1
    const from = timeIn(asked.from) ?? to - usualRange
    if (from >= to || to - from > longestRange) throw malformed('from must come before to, by at most 20 years')
    return { from: startOf(from, step), to: startOf(to - 1, step, 1) }
  }

  async function revenue(query: z.output<typeof revenueQuery>) {
    const { step, by, name } = query
    if ((by === undefined) !== (name === undefined)) throw malformed('give by and name together')
    if (by === 'buyer' && step === 'hour') throw malformed('a buyer is counted by day or by month')
    const { from, to } = rangeOf(query, step)
    if (startOf(from, step, mostSteps) < to) throw malformed(`that is over ${mostSteps} steps, so take a longer step`)
    const starts: number[] = []
    for (let at = from; at < to; at = startOf(at, step, 1)) starts.push(at)
    const buckets = starts.map((at) => bucketOf(at, step))
    const behind = await exchange.reporter.refresh()
    const of = (dimension: Dimension, named: string) => seriesOf(read, dimension, named, buckets)
    const sum = (series: Map<string, Figures>) => figuresView(units, [...series.values()].reduce(addTo, new Map()))
    const own = await of(by ?? 'earner', name === undefined ? 'operator' : accountIn(name))
    return {
      ...{ from: iso(from), to: iso(to), step, behind, total: sum(own) },
      series: starts.map((at) => ({ at: iso(at), ...figuresView(units, own.get(bucketOf(at, step)) ?? new Map()) })),
      others: { facilitated: sum(await of('earner', 'facilitated')), builders: sum(await of('earner', 'builder')) },
    }
  }

  route(specs.revenue, ({ query }) => revenue(query))

  route(specs.breakdown, async ({ query }) => {
    const { by, limit } = query
    const { from, to } = rangeOf(query, by === 'buyer' ? 'day' : 'hour')
    const behind = await exchange.reporter.refresh()
    const { rows, ranked } = await highest(read, by, bucketsOver(from, to), limit)
    const named = rows.map(({ name, figures }) => ({ name, ...figuresView(units, figures) }))
    return { from: iso(from), to: iso(to), by, behind, rows: named, ranked }
  })

  route(specs.exportRevenue, async ({ query, visit }) => {
    await requireCaughtUp({ exchange })
    const none = { calls: null, decimals: null, payments: null, gross: null, refunded: null, net: null }
    const rows = (await revenue(query)).series.flatMap(({ at, calls, credits, tokens }) => [
      ...tokens.map((token) => ({ at, ...none, ...token })),
      { at, ...none, ...units.describe('credit'), calls, net: credits },
    ])
    const columns = ['at', 'unit', 'symbol', 'decimals', 'payments', 'gross', 'refunded', 'net', 'calls'] as const
    return sendCsv(visit, 'revenue', columns, async () => ({ rows, next: null }))
  })
}

function figuresView(units: Units, figures: Figures) {
  const sum = (name: string) => figures.get(name) ?? 0n
  const net = (gross: bigint, refunded: bigint) => ({
    gross: `${gross}`,
    refunded: `${refunded}`,
    net: `${gross - refunded}`,
  })
  const tokens = [...new Set([...figures.keys()].flatMap((name) => name.split(' ')[1] ?? []))].sort().map((unit) => ({
    ...units.describe(unit),
    payments: Number(sum(`payments ${unit}`)),
    ...net(sum(`gross ${unit}`), sum(`refunded ${unit}`)),
  }))
  return {
    ...{ calls: Number(sum('calls')), payments: tokens.reduce((total, { payments }) => total + payments, 0) },
    ...{ credits: String(sum('credits')), tokens },
    dollars: net(units.dollars(figures, 'gross'), units.dollars(figures, 'refunded')),
  }
}

function malformed(reason: string): Problem {
  return new Problem(400, 'malformed_request', `The query cannot be answered: ${reason}.`)
}
