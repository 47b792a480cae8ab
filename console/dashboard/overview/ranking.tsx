import type { Answer } from '../../../src/api/management/specs.js'
import { count } from '../../ui/format.js'
import { Section } from '../../ui/page.js'
import { Table } from '../../ui/table.js'
import { amountOf, dollars } from '../amounts.js'
import { Clipped, capitalised, Id, pageAt } from '../cells.js'

/** The leading routes, offers, rails or buyers. Each leads to its own figures over time. */
export function Ranking({
  breakdown: { by, rows, ranked },
  period,
}: {
  breakdown: Answer<'breakdown'>
  period: string
}) {
  const column = rows.map((row) => row.dollars.gross)
  const tally = by === 'offer' ? 'payments' : 'calls'
  function link({ name }: (typeof rows)[number]) {
    const to = pageAt([], { period, by, name })
    if (by === 'buyer') return <Id id={name} to={to} />
    return (
      <a href={to}>
        <Clipped text={name} />
      </a>
    )
  }
  return (
    <div class="ranking">
      <Section
        title={`Top ${by}s`}
        summary={!ranked && 'Each figure is exact, but one that ranks higher may be missing.'}
      >
        <Table
          label={`Top ${by}s`}
          rows={rows}
          rowKey={(row) => row.name}
          empty={<p class="muted">None in this period.</p>}
          columns={[
            { title: capitalised(by), cell: link },
            { title: capitalised(tally), kind: 'number', cell: (row) => count(row[tally]) },
            { title: 'Gross', kind: 'number', cell: (row) => dollars(row.dollars.gross, column) },
          ]}
        />
      </Section>
    </div>
  )
}

/** Each token in its own unit, which the dollar figures leave out unless it is a dollar coin. */
export function Takings({ revenue: { total, others } }: { revenue: Answer<'revenue'> }) {
  const earners = [
    ['You', total],
    ['Builders', others.builders],
    ['Other sellers', others.facilitated],
  ] as const
  const rows = earners.flatMap(([earner, { tokens }]) => tokens.map((token) => ({ ...token, earner })))
  if (rows.length === 0) return null
  const amounts = (['gross', 'refunded', 'net'] as const).map((name) => {
    const column = rows.map((row) => ({ ...row, amount: row[name] }))
    const cell = (row: (typeof rows)[number]) => amountOf({ ...row, amount: row[name] }, column)
    return { title: capitalised(name), kind: 'number' as const, cell }
  })
  return (
    <Section title="By token" summary="The dollar figures above count what you were paid in dollar coins and by card.">
      <Table
        label="By token"
        rows={rows}
        rowKey={(row) => `${row.earner} ${row.unit}`}
        columns={[
          { title: 'Network', cell: (row) => <span title={row.unit}>{row.unit.split('/')[0]}</span> },
          { title: 'Paid to', cell: (row) => row.earner },
          { title: 'Payments', kind: 'number', cell: (row) => count(row.payments) },
          ...amounts,
        ]}
      />
    </Section>
  )
}
