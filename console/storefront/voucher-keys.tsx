import type { ComponentChildren } from 'preact'
import { useState } from 'preact/hooks'
import type { KeyRecord, Voucher, VoucherAccess } from '../../src/client/index.js'
import { Problem } from '../../src/values/problem.js'
import { useAction, useLoad } from '../ui/async.js'
import { Badge } from '../ui/badge.js'
import { Button } from '../ui/button.js'
import { Dialog } from '../ui/dialog.js'
import { Field, Form } from '../ui/field.js'
import { count, counted, dateTime, short } from '../ui/format.js'
import { Section } from '../ui/page.js'
import { Empty, Failure, Loaded, Notice } from '../ui/states.js'
import { type Column, Table } from '../ui/table.js'
import { createBuyer, openVoucher } from '../wallet/buying.js'
import { usePurse } from '../wallet/purse.js'
import type { Wallet } from '../wallet/wallet.js'
import { CheckoutSecret } from './card-checkout.js'
import { NewKey } from './new-key.js'
import { Standing } from './voucher-standing.js'

const nameOf = ({ label, id }: KeyRecord) => label || short(id)

export function VoucherKeys({ voucher, owner }: { voucher: Voucher; owner: Wallet | undefined }) {
  const purse = usePurse()
  const [dialog, setDialog] = useState<'make' | KeyRecord>()
  const { key: secret, checkout } = purse.keys.find((held) => held.voucher === voucher.id) ?? {}
  const byKey = secret ? openVoucher(location.origin, secret) : undefined
  const byOwner = owner && createBuyer({ account: owner }).voucher(location.origin, voucher.id)
  // The holder's changes stand alone, while a key that was made with another is revoked with it.
  const access = byOwner ?? byKey

  // Reading with a key spares the holder a signature.
  const keys = useLoad(
    async (signal) => {
      const found = await byKey?.keys({ signal }).catch((error) => {
        if (!byOwner || !(error instanceof Problem && error.status < 500)) throw error
        if (error.status === 401) purse.forget(voucher.id)
      })
      return found ?? (await byOwner?.keys({ signal })) ?? []
    },
    [voucher],
  )

  const columns: Column<KeyRecord>[] = [
    {
      title: 'Key',
      cell: (key) => (
        <>
          <strong>{nameOf(key)}</strong> {key.caller === 'self' && <Badge tone="info">In use here</Badge>}
        </>
      ),
    },
    { title: 'Status', cell: (key) => <Standing voucher={{ ...key, credits: leftOn(key) }} /> },
    {
      title: 'Limit',
      cell: ({ spent, creditLimit }) =>
        creditLimit === null ? 'None' : `${counted(creditLimit, 'credit')}, ${count(spent ?? 0)} spent`,
    },
    { title: 'Made', cell: ({ createdAt }) => dateTime(createdAt) },
    { title: 'Ends', cell: ({ expiresAt }) => (expiresAt ? dateTime(expiresAt) : 'With the voucher') },
    {
      title: 'Actions',
      kind: 'actions',
      cell: (key) =>
        !key.revokedAt && (
          <Button kind="quiet" label={`Revoke ${nameOf(key)}`} onClick={() => setDialog(key)}>
            Revoke
          </Button>
        ),
    },
  ]
  const close = () => setDialog(undefined)
  function made(key: string) {
    if (!secret) purse.keep({ voucher: voucher.id, offer: voucher.offer, key })
    keys.reload()
  }
  return (
    <Section
      title="Keys"
      summary="Give each program a key of its own, so that you can limit it or revoke it alone."
      actions={keys.value && <Button onClick={() => setDialog('make')}>Make a key</Button>}
    >
      <Loaded load={keys}>
        {(rows) => (
          <Table
            label="Keys"
            columns={columns}
            rows={rows}
            rowKey={({ id }) => id}
            empty={<Empty title="No keys yet" />}
          />
        )}
      </Loaded>
      {checkout && <CheckoutSecret checkout={checkout} />}
      {access && dialog === 'make' && <MakeKey access={access} onMade={made} onClose={close} />}
      {access && typeof dialog === 'object' && (
        <RevokeKey access={access} record={dialog} onRevoked={keys.reload} onClose={close}>
          {!owner && dialog.caller && (
            <>
              <Notice tone="bad">
                This locks you out. It ends the key that this tab uses, and every key that you made here. To get
                another, you will need{' '}
                {voucher.holder.startsWith('card:') ? 'the checkout secret' : "the holder's wallet"}.
              </Notice>
              {checkout && <CheckoutSecret checkout={checkout} />}
            </>
          )}
        </RevokeKey>
      )}
    </Section>
  )
}

function leftOn({ creditLimit, spent }: KeyRecord): bigint | null {
  return creditLimit === null ? null : creditLimit - (spent ?? 0n)
}

function MakeKey({ access, onMade, onClose }: { access: VoucherAccess; onMade(key: string): void; onClose(): void }) {
  const [label, setLabel] = useState('')
  const [limit, setLimit] = useState('')
  const [ends, setEnds] = useState('')
  const [secret, setSecret] = useState<string>()
  const make = useAction(async () => {
    const { key } = await access.createKey({
      label: label.trim() || undefined,
      creditLimit: limit ? BigInt(limit) : undefined,
      expiresAt: ends ? new Date(ends) : undefined,
    })
    setSecret(key)
    onMade(key)
  })
  if (secret) {
    return (
      <Dialog key="made" title="Your new key" onClose={onClose}>
        <NewKey secret={secret} />
      </Dialog>
    )
  }
  return (
    <Dialog title="Make a key" busy={make.busy} onClose={onClose}>
      <Form onSubmit={make.run}>
        <Field label="Label" placeholder="crawler" maxLength={100} value={label} onChange={setLabel} />
        <Field
          label="Credit limit"
          hint="A whole number, or empty for none."
          inputMode="numeric"
          pattern="[1-9]\d*"
          value={limit}
          onChange={setLimit}
        />
        <Field
          label="Ends"
          hint="A key with no limit and no end can also make and revoke keys."
          type="datetime-local"
          value={ends}
          onChange={setEnds}
        />
        <Failure error={make.error} />
        <div class="row end">
          <Button kind="primary" type="submit" busy={make.busy}>
            Make the key
          </Button>
        </div>
      </Form>
    </Dialog>
  )
}

interface RevokeProps {
  readonly access: VoucherAccess
  readonly record: KeyRecord
  onRevoked(): void
  onClose(): void
  /** A warning, if one is due. */
  readonly children: ComponentChildren
}

function RevokeKey(props: RevokeProps) {
  const revoke = useAction(async () => {
    await props.access.revokeKey(props.record.id)
    props.onRevoked()
    props.onClose()
  })
  return (
    <Dialog title={`Revoke ${nameOf(props.record)}?`} busy={revoke.busy} onClose={props.onClose}>
      <p class="muted">It stops working at once, and so do the keys that were made with it. The credits stay.</p>
      {props.children}
      <Failure error={revoke.error} />
      <div class="row end">
        <Button kind="danger" busy={revoke.busy} onClick={revoke.run}>
          Revoke the key
        </Button>
      </div>
    </Dialog>
  )
}
