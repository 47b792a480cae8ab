import { useState } from 'preact/hooks'
import type { Answer } from '../../../src/api/management/specs.js'
import { Button } from '../../ui/button.js'
import { Code } from '../../ui/copy.js'
import { Dialog } from '../../ui/dialog.js'
import { Field } from '../../ui/field.js'
import { Page } from '../../ui/page.js'
import { Empty } from '../../ui/states.js'
import { Table } from '../../ui/table.js'
import { ActionDialog, Opener } from '../action.js'
import type { Admin } from '../admin.js'
import { Clipped, When } from '../cells.js'
import { Checks } from '../checks.js'
import { Live, useRoute } from '../live.js'
import { twin } from '../twin.js'
import { Deliveries } from './deliveries.js'

type Webhook = Answer<'webhooks'>['webhooks'][number]

const eventTypes: Webhook['events'] = ['payment.settled', 'voucher.bought', 'credits.low', 'refund.made']

export function Webhooks() {
  const load = useRoute('GET webhooks')
  const [secret, setSecret] = useState<string>()
  const add = (
    <Opener text="Add endpoint" kind="primary">
      {(close) => <NewWebhook onSecret={setSecret} onClose={close} />}
    </Opener>
  )
  const events = ({ events }: Webhook) => (events.length === eventTypes.length ? 'All' : events.join(', '))
  return (
    <Page title="Webhooks" summary="Signed events, sent to your server and retried if it fails." actions={add}>
      <Live load={load}>
        {({ webhooks }) => (
          <>
            <Table
              label="Endpoints"
              rows={webhooks}
              rowKey={(row) => row.id}
              empty={
                <Empty title="No endpoints yet">Add one to hear of payments, vouchers, low credits and refunds.</Empty>
              }
              columns={[
                { title: 'Endpoint', cell: (row) => <Clipped text={row.url} /> },
                { title: 'Events', cell: events },
                {
                  title: 'Added',
                  cell: (row) => (row.source === 'config' ? 'In the config' : <When at={row.createdAt} />),
                },
                { title: 'Actions', kind: 'actions', cell: remove },
              ]}
            />
            <Deliveries webhooks={webhooks} />
          </>
        )}
      </Live>
      {secret && (
        <Dialog title="The endpoint's secret" onClose={() => setSecret(undefined)}>
          <p>Your server checks each event's signature with it. Copy it now: it is not shown again.</p>
          <Code title="Signing secret" text={secret} />
          <div class="row end">
            <Button kind="primary" onClick={() => setSecret(undefined)}>
              Done
            </Button>
          </div>
        </Dialog>
      )}
    </Page>
  )
}

function NewWebhook({ onSecret, onClose }: { onSecret(secret: string): void; onClose(): void }) {
  const [url, setUrl] = useState('')
  const [events, setEvents] = useState(eventTypes)
  const [level, setLevel] = useState('10')
  const low = events.includes('credits.low') ? level : undefined
  async function run(admin: Admin) {
    if (events.length === 0) throw new Error('Tick at least one event.')
    const body = { url, events, lowCredits: low ? Number(low) : undefined }
    onSecret((await admin.json('POST webhooks', { body })).secret)
    return 'Added the endpoint.'
  }
  const some = events.length < eventTypes.length && events
  const command = twin('createWebhook', [url || 'URL'], { events: some, 'low-credits': low })
  return (
    <ActionDialog title="Add an endpoint" confirm="Add" twin={command} run={run} onClose={onClose}>
      <Field label="URL" type="url" placeholder="https://example.com/hooks" required value={url} onChange={setUrl} />
      <Checks legend="Events" options={eventTypes} chosen={events} onChange={setEvents} />
      {low !== undefined && (
        <Field
          label="Credits are low at"
          required
          inputMode="numeric"
          pattern="[0-9]{1,15}"
          value={low}
          onChange={setLevel}
        />
      )}
    </ActionDialog>
  )
}

function remove({ id, url, source }: Webhook) {
  if (source === 'config') return null
  const run = (admin: Admin) => admin.json('DELETE webhooks/:id', { ids: [id] }).then(() => 'Removed the endpoint.')
  const command = twin('removeWebhook', [id])
  return (
    <Opener text="Remove" label={`Remove ${url}`} kind="quiet">
      {(close) => (
        <ActionDialog danger title="Remove this endpoint?" confirm="Remove" twin={command} run={run} onClose={close}>
          <p>
            Nothing more is sent to <bdi class="lead">{url}</bdi>. This cannot be undone.
          </p>
        </ActionDialog>
      )}
    </Opener>
  )
}
