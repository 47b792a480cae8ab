import type { Answer } from '../../../src/api/management/specs.js'
import { Code } from '../../ui/copy.js'
import { Dialog } from '../../ui/dialog.js'
import { short } from '../../ui/format.js'
import { Facts, Page } from '../../ui/page.js'
import { Empty } from '../../ui/states.js'
import { Table } from '../../ui/table.js'
import { Opener } from '../action.js'
import { Clipped, capitalised, Id, pageAt, State, When } from '../cells.js'
import { Paged } from '../paged.js'

type Action = Answer<'actions'>['actions'][number]

export function Log() {
  const empty = <Empty title="No actions yet">Grants, revocations, refunds and other changes are recorded here.</Empty>
  return (
    <Page title="Log" summary="Every management action, from this page, the command line or the API.">
      <Paged route="GET actions" empty={empty}>
        {({ actions }, empty) => (
          <Table
            label="Management actions"
            rows={actions}
            rowKey={(row) => row.id}
            empty={empty}
            columns={[
              { title: 'Action', cell: (row) => <span class="nowrap">{nameOf(row.action)}</span> },
              { title: 'Outcome', cell: (row) => <State state={row.outcome} /> },
              { title: 'Subject', cell: subject },
              { title: 'By', cell: (row) => <Clipped text={row.by} /> },
              { title: 'Time', kind: 'number', cell: (row) => <When at={row.at} seconds /> },
              { title: 'Actions', kind: 'actions', cell: view },
            ]}
          />
        )}
      </Paged>
    </Page>
  )
}

function nameOf(action: string): string {
  return capitalised(action.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`))
}

function subject({ subject, request }: Action) {
  // A key's subject is its voucher's id, and then its own.
  const id = subject?.split(' ')[0] ?? (typeof request.charge === 'string' ? request.charge : null)
  return <Id id={id} to={id?.startsWith('vch_') ? pageAt(['vouchers', id]) : undefined} />
}

function view({ id, action, outcome, subject, by, address, detail, request }: Action) {
  return (
    <Opener text="View" label={`View ${short(id)}`} kind="quiet">
      {(close) => (
        <Dialog title={nameOf(action)} onClose={close}>
          <Facts
            facts={{ Outcome: <State state={outcome} />, Detail: detail, Subject: subject, By: by, From: address }}
          />
          <Code title="Request" text={JSON.stringify(request, null, 2)} />
        </Dialog>
      )}
    </Opener>
  )
}
