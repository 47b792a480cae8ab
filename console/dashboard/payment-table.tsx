import type { ComponentChildren } from 'preact'
import type { Answer } from '../../src/api/management/specs.js'
import { Table } from '../ui/table.js'
import { amountOf } from './amounts.js'
import { Buyer, Clipped, pageAt, State, When } from './cells.js'

type Payment = Answer<'payments'>['payments'][number]

export function PaymentTable(props: { label: string; rows: readonly Payment[]; empty?: ComponentChildren }) {
  const amount = (row: Payment) => (
    <a class="lead" href={pageAt(['payments', row.id])}>
      {amountOf(row, props.rows)}
    </a>
  )
  return (
    <Table
      {...props}
      rowKey={(row) => row.id}
      columns={[
        { title: 'Amount', kind: 'number', cell: amount },
        { title: 'State', cell: (row) => <State state={row.state} /> },
        { title: 'For', cell: (row) => <Clipped text={row.route ?? `Offer ${row.offer}`} /> },
        { title: 'Buyer', cell: (row) => <Buyer address={row.buyer} /> },
        { title: 'Rail', cell: (row) => <span class="nowrap">{row.rail}</span> },
        { title: 'Time', kind: 'number', cell: (row) => <When at={row.createdAt} /> },
      ]}
    />
  )
}
