import type { Answer } from '../../../src/api/management/specs.js'
import { count, short } from '../../ui/format.js'
import { Page, Section } from '../../ui/page.js'
import { Empty } from '../../ui/states.js'
import { type Column, Table } from '../../ui/table.js'
import { Opener } from '../action.js'
import { amountOf } from '../amounts.js'
import { Buyer, Clipped, Id, pageAt, When } from '../cells.js'
import { Export } from '../export.js'
import { Live, useRoute } from '../live.js'
import { Paged } from '../paged.js'
import { RefundDialog } from '../refund.js'

type Items = Answer<'owed'>['owed']
type Item = Items['items'][number]

export function Refunds() {
  const empty = <Empty title="No refunds yet">To make one, open a payment.</Empty>
  return (
    <Page title="Refunds" actions={<Export what="refunds" />}>
      <Live load={useRoute('GET owed')}>
        {({ owed, openRefunds, unpaid }) => (
          <>
            <Debts
              title="Owed to buyers"
              summary="Charged, and not known to be delivered. A buyer's retry may still collect a recent one."
              list={owed}
              verb="Refund"
            />
            {openRefunds.count > 0 && (
              <Debts
                title="Unfinished refunds"
                summary="Begun, and not yet seen paid."
                list={openRefunds}
                verb="Finish"
              />
            )}
            {unpaid.count > 0 && (
              <Debts title="Unpaid by buyers" summary="Answered first, and then the payment failed." list={unpaid} />
            )}
          </>
        )}
      </Live>
      <Section title="Refunded">
        <Paged route="GET refunds" empty={empty}>
          {({ refunds }, empty) => (
            <Table
              label="Refunded"
              rows={refunds}
              rowKey={(row) => row.id}
              empty={empty}
              columns={[
                ...columnsOf(refunds),
                { title: 'Transaction', kind: 'number', cell: (row) => <Id id={row.transaction} /> },
              ]}
            />
          )}
        </Paged>
      </Section>
    </Page>
  )
}

function columnsOf<Row extends Item>(rows: readonly Row[]): Column<Row>[] {
  const charge = ({ charge, unit }: Item) => (
    <Id id={charge} to={unit === 'credit' ? undefined : pageAt(['payments', charge])} />
  )
  return [
    { title: 'Charge', cell: charge },
    { title: 'For', cell: (row) => <Clipped text={row.memo} /> },
    { title: 'Buyer', cell: (row) => <Buyer address={row.buyer} /> },
    { title: 'Amount', kind: 'number', cell: (row) => amountOf(row, rows) },
    { title: 'Time', kind: 'number', cell: (row) => <When at={row.at} /> },
  ]
}

function Debts({ title, summary, list, verb }: { title: string; summary: string; list: Items; verb?: string }) {
  const refund = (text: string): Column<Item> => ({
    title: 'Actions',
    kind: 'actions',
    cell: (item) => (
      <Opener text={text} label={`${text} ${short(item.charge)}`} kind="quiet">
        {(close) => <RefundDialog charge={item.charge} item={item} onClose={close} />}
      </Opener>
    ),
  })
  return (
    <Section title={title} summary={summary}>
      <Table
        label={title}
        rows={list.items}
        rowKey={(row) => row.charge}
        empty={<Empty title="Nothing is owed">Every charge has had its answer, or its refund.</Empty>}
        columns={[...columnsOf(list.items), ...(verb ? [refund(verb)] : [])]}
      />
      {list.count > list.items.length && (
        <p class="muted">
          These are the {count(list.items.length)} oldest of {count(list.count)}.
        </p>
      )}
    </Section>
  )
}
