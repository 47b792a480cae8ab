import type { Answer } from '../../../src/api/management/specs.js'
import { Code } from '../../ui/copy.js'
import { Dialog } from '../../ui/dialog.js'
import { Select } from '../../ui/field.js'
import { count, short } from '../../ui/format.js'
import { Facts, Section } from '../../ui/page.js'
import { Empty } from '../../ui/states.js'
import { Table } from '../../ui/table.js'
import { ActionDialog, Opener } from '../action.js'
import type { Admin } from '../admin.js'
import { Clipped, State, When, Whole } from '../cells.js'
import { anyOf, useFilters } from '../filters.js'
import { Paged } from '../paged.js'
import { twin } from '../twin.js'

type Delivery = Answer<'deliveries'>['deliveries'][number]

export function Deliveries({ webhooks }: Answer<'webhooks'>) {
  const { filters, set, filtered } = useFilters(['webhook', 'state'])
  const urls = new Map(webhooks.map(({ id, url }) => [id, url]))
  const empty = (
    <Empty title={filtered ? 'No delivery matches' : 'No deliveries yet'}>
      Each event that is sent is listed here, with its attempts.
    </Empty>
  )
  const actions = (delivery: Delivery) => (
    <>
      {delivery.state !== 'pending' && urls.has(delivery.webhook) && (
        <Opener text="Resend" label={`Resend ${short(delivery.id)}`} kind="quiet">
          {(close) => <Resend id={delivery.id} onClose={close} />}
        </Opener>
      )}
      <Opener text="View" label={`View ${short(delivery.id)}`} kind="quiet">
        {(close) => <Attempts delivery={delivery} onClose={close} />}
      </Opener>
    </>
  )
  const choices = (
    <div class="filters">
      <Select
        label="Endpoint"
        value={filters.webhook}
        options={[['', 'Any'], ...urls]}
        onChange={(webhook) => set({ webhook })}
      />
      <Select
        label="State"
        value={filters.state}
        options={anyOf('Any', ['pending', 'delivered', 'failed'])}
        onChange={(state) => set({ state })}
      />
    </div>
  )
  return (
    <Section title="Deliveries">
      {(webhooks.length > 0 || filtered) && choices}
      <Paged route="GET deliveries" filter={filters} empty={empty}>
        {({ deliveries }, empty) => (
          <Table
            label="Deliveries"
            rows={deliveries}
            rowKey={(row) => row.id}
            empty={empty}
            columns={[
              { title: 'Event', cell: (row) => <code class="nowrap">{row.type}</code> },
              { title: 'State', cell: (row) => <State state={row.state} /> },
              { title: 'Endpoint', cell: (row) => <Clipped text={urls.get(row.webhook) ?? 'Removed'} /> },
              { title: 'Attempts', kind: 'number', cell: (row) => row.attempts.length },
              { title: 'Time', kind: 'number', cell: (row) => <When at={row.createdAt} /> },
              { title: 'Actions', kind: 'actions', cell: actions },
            ]}
          />
        )}
      </Paged>
    </Section>
  )
}

function Attempts({ delivery, onClose }: { delivery: Delivery; onClose(): void }) {
  return (
    <Dialog wide title={delivery.type} onClose={onClose}>
      <Facts
        facts={{
          Id: <Whole what="the id" text={delivery.id} />,
          State: <State state={delivery.state} />,
          'Next attempt': delivery.nextAttemptAt && <When at={delivery.nextAttemptAt} seconds />,
        }}
      />
      <Table
        label="Attempts"
        rows={delivery.attempts}
        rowKey={(row) => row.at}
        columns={[
          { title: 'Attempt', cell: (row) => <When at={row.at} seconds /> },
          { title: 'Answer', cell: (row) => row.error ?? row.status },
          { title: 'Took', kind: 'number', cell: (row) => `${count(row.ms)} ms` },
        ]}
      />
      <Code title="Body" text={JSON.stringify(JSON.parse(delivery.body), null, 2)} />
    </Dialog>
  )
}

function Resend({ id, onClose }: { id: string; onClose(): void }) {
  const run = (admin: Admin) =>
    admin.json('POST deliveries/:id/resend', { ids: [id] }).then(() => 'It will be sent again.')
  const command = twin('resend', [id])
  return (
    <ActionDialog title="Send this event again?" confirm="Resend" twin={command} run={run} onClose={onClose}>
      <p>The endpoint gets the same event once more.</p>
    </ActionDialog>
  )
}
