import { Select } from '../../ui/field.js'
import { count } from '../../ui/format.js'
import { Page } from '../../ui/page.js'
import { Empty } from '../../ui/states.js'
import { Table } from '../../ui/table.js'
import { Buyer, Clipped, Id, pageAt, State, When } from '../cells.js'
import { Export } from '../export.js'
import { anyOf, Search, useFilters } from '../filters.js'
import { Paged } from '../paged.js'

export function Vouchers() {
  const { filters, set, filtered, cleared } = useFilters(['q', 'state'])
  const empty = filtered ? (
    <Empty title="No voucher matches">
      <p>A search takes a whole id or address.</p>
      <a href={cleared}>Clear the filters</a>
    </Empty>
  ) : (
    <Empty title="No vouchers yet">
      <p>A buyer gets one by accepting an offer.</p>
      <a href={pageAt(['offers'])}>See your offers</a>
    </Empty>
  )
  return (
    <Page
      title="Vouchers"
      summary="Open one to grant credits, or to revoke it or a key."
      actions={<Export what="vouchers" query={filters} />}
    >
      <div class="filters">
        <Search label="Search" placeholder="Voucher, holder or offer" value={filters.q} onChange={(q) => set({ q })} />
        <Select
          label="State"
          value={filters.state}
          options={anyOf('Any', ['active', 'spent', 'expired', 'revoked'])}
          onChange={(state) => set({ state })}
        />
      </div>
      <Paged route="GET vouchers" filter={filters} empty={empty}>
        {({ vouchers }, empty) => (
          <Table
            label="Vouchers"
            rows={vouchers}
            rowKey={(row) => row.id}
            empty={empty}
            columns={[
              { title: 'Voucher', cell: ({ id }) => <Id id={id} to={pageAt(['vouchers', id])} /> },
              { title: 'State', cell: (row) => <State state={row.state} /> },
              { title: 'Offer', cell: (row) => <Clipped text={row.offer} /> },
              { title: 'Holder', cell: (row) => <Buyer address={row.holder} /> },
              { title: 'Credits left', kind: 'number', cell: ({ credits }) => (credits ? count(credits) : 'No limit') },
              { title: 'Expires', kind: 'number', cell: (row) => <When at={row.expiresAt} /> },
              { title: 'Created', kind: 'number', cell: (row) => <When at={row.createdAt} /> },
            ]}
          />
        )}
      </Paged>
    </Page>
  )
}
