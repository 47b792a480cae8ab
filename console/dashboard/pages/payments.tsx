import { useState } from 'preact/hooks'
import { Button } from '../../ui/button.js'
import { Select } from '../../ui/field.js'
import { Page } from '../../ui/page.js'
import { Empty, Notice } from '../../ui/states.js'
import { pageAt } from '../cells.js'
import { Export } from '../export.js'
import { anyOf, Chip, Search, useFilters } from '../filters.js'
import { useRoute } from '../live.js'
import { Paged } from '../paged.js'
import { PaymentTable } from '../payment-table.js'
import { periodOf, periodOptions, rangeOf } from '../periods.js'

const dimensions = ['route', 'offer', 'rail'] as const
const earners = [
  ['', 'Anyone'],
  ['operator', 'You'],
  ['builder', 'Builders'],
  ['facilitated', 'Other sellers'],
] as const

export function Payments() {
  const { filters, set, filtered, cleared } = useFilters(['q', 'state', 'period', 'earner', 'buyer', ...dimensions])
  const [paused, setPaused] = useState(false)
  const { period, ...rest } = filters
  const filter = { ...rest, from: period && rangeOf(periodOf(period), Date.now()).from }
  const actions = (
    <>
      <Button onClick={() => setPaused(!paused)}>{paused ? 'Resume updates' : 'Pause updates'}</Button>
      <Export what="payments" query={filter} />
    </>
  )
  const summary = (
    <>
      {paused ? 'Updates are paused.' : 'New payments appear by themselves.'} Those that are still settling are under{' '}
      <a href={pageAt(['health'])}>Health</a>.
    </>
  )
  const empty = filtered ? (
    <Empty title="No payment matches">
      <p>A search takes a whole id, hash or address.</p>
      <a href={cleared}>Clear the filters</a>
    </Empty>
  ) : (
    <Empty title="No payments yet">They appear here when a buyer pays for a call or a voucher.</Empty>
  )
  return (
    <Page title="Payments" summary={summary} actions={actions}>
      <div class="filters">
        <Search label="Search" placeholder="Id, hash or address" value={filters.q} onChange={(q) => set({ q })} />
        <Select
          label="State"
          value={filters.state}
          options={anyOf('Any', ['settled', 'failed', 'refunded'])}
          onChange={(state) => set({ state })}
        />
        <Select
          label="Period"
          value={period}
          options={[['', 'All time'], ...periodOptions]}
          onChange={(period) => set({ period })}
        />
        {dimensions.map((by) => (
          <Choice key={by} by={by} value={filters[by]} onChange={(name) => set({ [by]: name })} />
        ))}
        <Select label="Paid to" value={filters.earner} options={earners} onChange={(earner) => set({ earner })} />
      </div>
      {filters.buyer && <Chip name="buyer" value={filters.buyer} onRemove={() => set({ buyer: '' })} />}
      <Paged route="GET payments" filter={filter} paused={paused} empty={empty}>
        {({ payments, behind }, empty) => (
          <>
            {behind && <Notice>This list is still catching up with the books.</Notice>}
            <PaymentTable label="Payments" rows={payments} empty={empty} />
          </>
        )}
      </Paged>
    </Page>
  )
}

/** One of the routes, offers or rails that were paid for most in the last year. */
function Choice({
  by,
  value,
  onChange,
}: {
  by: (typeof dimensions)[number]
  value: string
  onChange(name: string): void
}) {
  const query = { ...rangeOf(periodOf('12m'), Date.now()), by, limit: 50 }
  const rows = useRoute('GET revenue/breakdown', { query }, true).value?.rows ?? []
  const names = new Set([...rows.filter((row) => row.payments > 0).map((row) => row.name), value].filter(Boolean))
  const options = [['', 'Any'] as const, ...[...names].map((name) => [name, name] as const)]
  return <Select label={{ route: 'Route', offer: 'Offer', rail: 'Rail' }[by]} {...{ value, options, onChange }} />
}
