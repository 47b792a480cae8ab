import { href } from '../../shell/router.js'
import { Select } from '../../ui/field.js'
import { Page } from '../../ui/page.js'
import { Empty, Notice } from '../../ui/states.js'
import type { Admin } from '../admin.js'
import { pageAt } from '../cells.js'
import { Export } from '../export.js'
import { Chip, useFilters } from '../filters.js'
import { Live, useLive } from '../live.js'
import { Attention } from '../overview/attention.js'
import { Ranking, Takings } from '../overview/ranking.js'
import { Totals, Trend } from '../overview/trend.js'
import { periodOf, periodOptions, rangeOf } from '../periods.js'

const dimensions = ['route', 'offer', 'rail', 'buyer'] as const

export function Overview() {
  const { filters, set } = useFilters(['period', 'by', 'name'])
  const { by, name } = filters
  // A buyer's figures are kept by the day.
  const options = periodOptions.filter(([id]) => by !== 'buyer' || id !== '24h')
  const period = periodOf(by === 'buyer' && filters.period === '24h' ? '7d' : filters.period)
  const queryAt = (back: number) => ({ ...rangeOf(period, Date.now(), back), step: period.step, by, name })

  async function read(admin: Admin, signal: AbortSignal) {
    const rank = (by: string) =>
      admin.json('GET revenue/breakdown', { query: { ...rangeOf(period, Date.now()), by, limit: 5 }, signal })
    const [revenue, before, rankings] = await Promise.all([
      admin.json('GET revenue', { query: queryAt(0), signal }),
      admin.json('GET revenue', { query: queryAt(1), signal }),
      Promise.all(by ? [] : dimensions.map(rank)),
    ])
    return { revenue, before, rankings }
  }

  const load = useLive(JSON.stringify(filters), read)
  const actions = (
    <>
      <div class="unlabelled">
        <Select label="Period" value={period.id} options={options} onChange={(period) => set({ period })} />
      </div>
      <Export what="revenue" query={queryAt(0)} />
    </>
  )
  return (
    <Page title="Overview" actions={actions}>
      <Attention />
      {by && (
        <div class="row">
          <Chip name={by} value={name} onRemove={() => set({ by: '', name: '' })} />
          <a href={pageAt(['payments'], { [by]: name, period: period.id })}>See its payments</a>
        </div>
      )}
      <Live load={load}>
        {({ revenue, before, rankings }) => (
          <>
            {revenue.behind && <Notice>These figures are still catching up with the books.</Notice>}
            <Totals now={revenue.total} before={before.total} period={period.name} />
            {revenue.total.calls === 0 && revenue.total.tokens.length === 0 ? (
              <Empty title={`No sales in the last ${period.name}`}>
                <p>Revenue and calls appear here as they happen.</p>
                <a href={href(['playground'])}>Make a paid call in the playground</a>
              </Empty>
            ) : (
              <>
                <Trend revenue={revenue} />
                {rankings.length > 0 && (
                  <div class="pair wide-apart">
                    {rankings.map((breakdown) => (
                      <Ranking key={breakdown.by} breakdown={breakdown} period={period.id} />
                    ))}
                  </div>
                )}
              </>
            )}
            <Takings revenue={revenue} />
          </>
        )}
      </Live>
    </Page>
  )
}
