import { useState } from 'preact/hooks'
import type { Answer } from '../../../src/api/management/specs.js'
import { Field } from '../../ui/field.js'
import { count, counted, short } from '../../ui/format.js'
import { Facts, Page, Section } from '../../ui/page.js'
import { Empty } from '../../ui/states.js'
import { Table } from '../../ui/table.js'
import { ActionDialog, Opener } from '../action.js'
import type { Admin } from '../admin.js'
import { Clipped, Id, None, pageAt, State, When, Whole } from '../cells.js'
import { Live, useRoute } from '../live.js'
import { twin } from '../twin.js'

type Detail = Answer<'voucher'>
type Key = Detail['keys'][number]

interface DialogProps {
  readonly voucher: Detail
  onClose(): void
}

export function Voucher({ id }: { id: string }) {
  const load = useRoute('GET vouchers/:id', { ids: [id] })
  const voucher = load.value
  const actions = voucher && voucher.state !== 'revoked' && (
    <>
      {voucher.credits !== null && voucher.state !== 'expired' && (
        <Opener text="Grant credits">{(close) => <Grant voucher={voucher} onClose={close} />}</Opener>
      )}
      <Opener text="Revoke voucher" kind="danger">
        {(close) => <Revoke voucher={voucher} onClose={close} />}
      </Opener>
    </>
  )
  return (
    <Page title="Voucher" summary={voucher && <State state={voucher.state} />} actions={actions}>
      <Live load={load}>
        {(voucher) => (
          <>
            <Details voucher={voucher} />
            <Keys voucher={voucher} />
          </>
        )}
      </Live>
    </Page>
  )
}

function Details({ voucher }: { voucher: Detail }) {
  const { id, credits, granted, holder, expiresAt, revokedAt } = voucher
  return (
    <Facts
      facts={{
        'Credits left': credits ? <strong>{count(credits)}</strong> : 'No limit',
        'Came with': !voucher.balance && granted && counted(granted, 'credit'),
        Id: <Whole what="the id" text={id} />,
        Offer: voucher.offer,
        Holder: (
          <a class="mono" href={pageAt(['vouchers'], { q: holder })}>
            {holder}
          </a>
        ),
        Services: voucher.services?.join(', ') ?? 'All',
        Created: <When at={voucher.createdAt} />,
        Expires: expiresAt ? <When at={expiresAt} /> : 'Never',
        Revoked: revokedAt && <When at={revokedAt} />,
      }}
    />
  )
}

function Keys({ voucher }: { voucher: Detail }) {
  function stateOf({ revokedAt, expiresAt }: Key) {
    if (revokedAt) return 'revoked'
    return expiresAt && Date.parse(expiresAt) <= Date.now() ? 'expired' : voucher.state
  }
  const revoke = (key: Key) =>
    stateOf(key) !== 'revoked' && (
      <Opener text="Revoke" label={`Revoke key ${short(key.id)}`} kind="quiet">
        {(close) => <RevokeKey voucher={voucher} id={key.id} onClose={close} />}
      </Opener>
    )
  return (
    <Section title="Keys">
      <Table
        label="Keys"
        rows={voucher.keys}
        rowKey={(row) => row.id}
        empty={<Empty title="No keys">Its holder can make one.</Empty>}
        columns={[
          { title: 'Key', cell: (row) => <Id id={row.id} /> },
          { title: 'State', cell: (row) => <State state={stateOf(row)} /> },
          { title: 'Label', cell: ({ label }) => (label ? <Clipped text={label} /> : <None />) },
          { title: 'Spent', kind: 'number', cell: ({ spent }) => (spent ? count(spent) : <None />) },
          { title: 'Limit', kind: 'number', cell: ({ creditLimit }) => (creditLimit ? count(creditLimit) : <None />) },
          { title: 'Expires', kind: 'number', cell: (row) => <When at={row.expiresAt} /> },
          { title: 'Actions', kind: 'actions', cell: revoke },
        ]}
      />
    </Section>
  )
}

function Grant({ voucher: { id }, onClose }: DialogProps) {
  const [credits, setCredits] = useState('')
  const [note, setNote] = useState('')
  async function run(admin: Admin) {
    await admin.json('POST vouchers/:id/grants', { ids: [id], body: { credits, note: note || undefined } })
    return `Granted ${counted(credits, 'credit')}.`
  }
  const command = twin('grantCredits', [id, credits || 'CREDITS'], { note })
  return (
    <ActionDialog title="Grant credits" confirm="Grant" twin={command} run={run} onClose={onClose}>
      <Field
        label="Credits"
        hint="A whole number. The holder pays nothing, and a grant cannot be taken back."
        required
        inputMode="numeric"
        pattern="[1-9][0-9]{0,17}"
        value={credits}
        onChange={setCredits}
      />
      <Field label="Note" hint="Optional, for the log." maxLength={200} value={note} onChange={setNote} />
    </ActionDialog>
  )
}

function Revoke({ voucher: { id, balance }, onClose }: DialogProps) {
  const run = (admin: Admin) => admin.json('DELETE vouchers/:id', { ids: [id] }).then(() => 'Revoked the voucher.')
  const command = twin('revokeVoucher', [id])
  return (
    <ActionDialog danger title="Revoke this voucher?" confirm="Revoke" twin={command} run={run} onClose={onClose}>
      <p>
        Its keys stop working, and what is left on it is lost. No money goes back. This cannot be undone
        {balance && ', though a new order of the plan refills it'}.
      </p>
    </ActionDialog>
  )
}

function RevokeKey({ voucher, id, onClose }: DialogProps & { id: string }) {
  const ids = [voucher.id, id]
  const run = (admin: Admin) => admin.json('DELETE vouchers/:id/keys/:keyId', { ids }).then(() => 'Revoked the key.')
  const command = twin('revokeKey', ids)
  return (
    <ActionDialog danger title="Revoke this key?" confirm="Revoke" twin={command} run={run} onClose={onClose}>
      <p>
        It stops working, as do the keys that were made with it. The voucher keeps its credits. This cannot be undone.
      </p>
    </ActionDialog>
  )
}
