import { useState } from 'preact/hooks'
import type { Answer } from '../../../src/api/management/specs.js'
import { count } from '../../ui/format.js'
import { Table } from '../../ui/table.js'
import { change, dollars } from '../amounts.js'
import { capitalised } from '../cells.js'
import { stepNames } from '../periods.js'
import { Chart } from './chart.js'

type Figures = Answer<'revenue'>['total']

export function Totals({ now, before, period }: { now: Figures; before: Figures; period: string }) {
  const figures = [
    ['Net revenue', ({ dollars }: Figures) => dollars.net, dollars],
    ['Payments', ({ payments }: Figures) => `${payments}`, count],
    ['Calls', ({ calls }: Figures) => `${calls}`, count],
    ['Credits spent', ({ credits }: Figures) => credits, count],
  ] as const
  return (
    <dl class="totals">
      {figures.map(([name, pick, write]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>
            <strong>{write(pick(now))}</strong>
            <small title={`${write(pick(before))} in the ${period} before`}>
              {change(pick(now), pick(before))?.concat(` on the ${period} before`) ?? `None in the ${period} before`}
            </small>
          </dd>
        </div>
      ))}
    </dl>
  )
}

export function Trend({ revenue: { series, step } }: { revenue: Answer<'revenue'> }) {
  const [open, setOpen] = useState(false)
  const names = stepNames(series, step)
  const amounts = series.flatMap((row) => Object.values(row.dollars))
  return (
    <div class="stack">
      <div class="pair">
        <Chart
          money
          title={`Net revenue by ${step}`}
          names={names}
          values={series.map((row) => Number(row.dollars.net) / 1e6)}
          texts={series.map((row) => dollars(row.dollars.net))}
        />
        <Chart
          title={`Calls by ${step}`}
          names={names}
          values={series.map((row) => row.calls)}
          texts={series.map((row) => count(row.calls))}
        />
      </div>
      <details onToggle={(event) => setOpen(event.currentTarget.open)}>
        <summary>Show the charts as a table</summary>
        {open && (
          <Table
            label={`Revenue and calls by ${step}`}
            rows={series.map((row, index) => ({ ...row, name: names[index] })).reverse()}
            rowKey={(row) => row.at}
            columns={[
              { title: `${capitalised(step)} (UTC)`, cell: (row) => row.name },
              { title: 'Calls', kind: 'number', cell: (row) => count(row.calls) },
              { title: 'Payments', kind: 'number', cell: (row) => count(row.payments) },
              { title: 'Gross', kind: 'number', cell: (row) => dollars(row.dollars.gross, amounts) },
              { title: 'Refunded', kind: 'number', cell: (row) => dollars(row.dollars.refunded, amounts) },
              { title: 'Net', kind: 'number', cell: (row) => dollars(row.dollars.net, amounts) },
            ]}
          />
        )}
      </details>
    </div>
  )
}
