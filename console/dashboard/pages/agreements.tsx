import { Page } from '../../ui/page.js'
import { Empty } from '../../ui/states.js'
import { Table } from '../../ui/table.js'
import { amountOf } from '../amounts.js'
import { Clipped, Id, State, When } from '../cells.js'
import { Paged } from '../paged.js'

export function Agreements() {
  const empty = (
    <Empty title="No agreements yet">
      <p>
        Put a document on sale with <code>scrip publish</code>, and its purchases appear here.
      </p>
    </Empty>
  )
  return (
    <Page title="Agreements" summary="Purchases of documents, paid through escrow on chain.">
      <Paged route="GET agreements" empty={empty}>
        {({ agreements }, empty) => (
          <Table
            label="Agreements"
            rows={agreements}
            rowKey={(row) => row.id}
            empty={empty}
            columns={[
              { title: 'Document', cell: (row) => <Clipped text={row.documentName ?? row.document} /> },
              { title: 'State', cell: (row) => <State state={row.state} /> },
              { title: 'Agreement', cell: (row) => <Id id={row.id} /> },
              { title: 'Buyer', cell: (row) => <Id id={row.buyer} /> },
              { title: 'Amount', kind: 'number', cell: (row) => amountOf(row, agreements) },
              { title: 'Time', kind: 'number', cell: (row) => <When at={row.createdAt} /> },
            ]}
          />
        )}
      </Paged>
    </Page>
  )
}
