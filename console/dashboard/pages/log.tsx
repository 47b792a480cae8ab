import type { Answer } from '../../../src/api/management/specs.js'
import { Code } from '../../ui/copy.js'
import { Dialog } from '../../ui/dialog.js'
import { short } from '../../ui/format.js'
import { Facts, Page } from '../../ui/page.js'
import { Empty } from '../../ui/states.js'
import { Table } from '../../ui/table.js'
import { Opener } from '../action.js'
import { Clipped, Id, pageAt, State, When } from '../cells.js'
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
              { title: 'Action', cell: (row) => <code class="nowrap">{row.action}</code> },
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

function subject({ subject }: Action) {
  return <Id id={subject} to={subject?.startsWith('vch_') ? pageAt(['vouchers', subject]) : undefined} />
}

function view({ id, action, outcome, subject, by, address, detail, request }: Action) {
  return (
    <Opener text="View" label={`View ${short(id)}`} kind="quiet">
      {(close) => (
        <Dialog title={action} onClose={close}>
          <Facts
            facts={{ Outcome: <State state={outcome} />, Detail: detail, Subject: subject, By: by, From: address }}
          />
          <Code title="Request" text={JSON.stringify(request, null, 2)} />
        </Dialog>
      )}
    </Opener>
  )
}
