import { useState } from 'preact/hooks'
import type { Voucher } from '../../src/client/index.js'
import { Problem } from '../../src/values/problem.js'
import { href, usePlace } from '../shell/router.js'
import { useAction, useLoad } from '../ui/async.js'
import { Button } from '../ui/button.js'
import { Dialog } from '../ui/dialog.js'
import { Field, Form } from '../ui/field.js'
import { dateTime, short } from '../ui/format.js'
import { Page } from '../ui/page.js'
import { Empty, Failure, Loaded } from '../ui/states.js'
import { type Column, Table } from '../ui/table.js'
import { createBuyer, openVoucher } from '../wallet/buying.js'
import { type Purse, usePurse } from '../wallet/purse.js'
import { titleOf, useCatalogue } from './catalogue.js'
import { VoucherPage } from './voucher-page.js'
import { Balance, Standing } from './voucher-standing.js'

export function VouchersPage() {
  const purse = usePurse()
  const [, id] = usePlace().segments
  const [adding, setAdding] = useState(false)
  const offers = useCatalogue().value?.offers
  const held = useLoad((signal) => readVouchers(purse, signal), [purse.wallet, purse.wallet ? 0 : purse.keys.length])
  const offerOf = (voucher: Voucher) => offers?.find((offer) => offer.id === voucher.offer)
  const title = (voucher: Voucher) => titleOf(offerOf(voucher) ?? { id: voucher.offer, description: null })

  const open = held.value?.find((voucher) => voucher.id === id)
  if (open) {
    const transferable = offerOf(open)?.transferable ?? false
    return (
      <VoucherPage key={id} voucher={open} title={title(open)} transferable={transferable} onChange={held.reload} />
    )
  }

  const columns: Column<Voucher>[] = [
    {
      title: 'Voucher',
      cell: (voucher) => (
        <a href={href(['vouchers', voucher.id])}>
          <strong>{title(voucher)}</strong> <code class="muted">{short(voucher.id)}</code>
        </a>
      ),
    },
    { title: 'Status', cell: (voucher) => <Standing voucher={voucher} /> },
    { title: 'Balance', cell: (voucher) => <Balance voucher={voucher} /> },
    { title: 'Bought', cell: ({ createdAt }) => dateTime(createdAt) },
    { title: 'Ends', cell: ({ expiresAt }) => (expiresAt ? dateTime(expiresAt) : 'Never') },
  ]
  const empty = purse.wallet ? (
    <Empty title="This wallet holds no vouchers here">
      <a href={href([])}>See the offers</a>
    </Empty>
  ) : (
    <Empty title="Connect a wallet to see its vouchers">
      It signs a message to prove its address, which moves no money.
      <Button kind="primary" onClick={purse.connect}>
        Connect wallet
      </Button>
    </Empty>
  )
  const actions = (
    <>
      <Button onClick={() => setAdding(true)}>Open with a key</Button>
      {!!held.value?.length && <Button onClick={held.reload}>Refresh</Button>}
    </>
  )
  return (
    <Page title="My vouchers" summary="Balances, and the keys that spend them." actions={actions}>
      <Loaded load={held}>
        {(rows) => <Table label="Vouchers" columns={columns} rows={rows} rowKey={({ id }) => id} empty={empty} />}
      </Loaded>
      {adding && <OpenWithKey onOpened={held.reload} onClose={() => setAdding(false)} />}
    </Page>
  )
}

/** The wallet's, and those of the keys in this tab, newest first. */
async function readVouchers({ wallet, keys, forget }: Purse, signal: AbortSignal): Promise<Voucher[]> {
  const owned = wallet ? await createBuyer({ account: wallet }).vouchers(location.origin, { signal }) : []
  const others = keys.filter(({ voucher }) => !owned.some(({ id }) => id === voucher))
  const opened = others.map(({ voucher, key }) =>
    openVoucher(location.origin, key)
      .read({ signal })
      .catch((error) => {
        if (!(error instanceof Problem && error.status === 401)) throw error
        forget(voucher)
        return []
      }),
  )
  return [...owned, ...(await Promise.all(opened)).flat()].sort((a, b) => +b.createdAt - +a.createdAt)
}

function OpenWithKey({ onOpened, onClose }: { onOpened(): void; onClose(): void }) {
  const { keep } = usePurse()
  const [key, setKey] = useState('')
  const open = useAction(async () => {
    const { id, offer } = await openVoucher(location.origin, key).read()
    keep({ voucher: id, offer, key: key.trim() })
    onOpened()
    onClose()
  })
  return (
    <Dialog title="Open a voucher with its key" onClose={onClose}>
      <Form onSubmit={open.run}>
        <Field
          label="Key"
          hint="This tab keeps it until it is reloaded."
          type="password"
          required
          value={key}
          onChange={setKey}
        />
        <Failure error={open.error} />
        <div class="row end">
          <Button kind="primary" type="submit" busy={open.busy}>
            Open
          </Button>
        </div>
      </Form>
    </Dialog>
  )
}
