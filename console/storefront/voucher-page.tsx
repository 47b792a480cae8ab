import { useState } from 'preact/hooks'
import type { Voucher } from '../../src/client/index.js'
import { href } from '../shell/router.js'
import { useAction } from '../ui/async.js'
import { Button } from '../ui/button.js'
import { Code } from '../ui/copy.js'
import { Dialog } from '../ui/dialog.js'
import { Field, Fields, Form } from '../ui/field.js'
import { count, dateTime } from '../ui/format.js'
import { Facts, Page, Stat } from '../ui/page.js'
import { Failure, Notice } from '../ui/states.js'
import { useAttempt } from '../wallet/attempt.js'
import { transfer } from '../wallet/buying.js'
import { InDoubt } from '../wallet/in-doubt.js'
import { usePurse } from '../wallet/purse.js'
import type { Wallet } from '../wallet/wallet.js'
import { VoucherKeys } from './voucher-keys.js'
import { Standing } from './voucher-standing.js'

interface Props {
  readonly voucher: Voucher
  readonly title: string
  readonly transferable: boolean
  onChange(): void
}

export function VoucherPage({ voucher, title, transferable, onChange }: Props) {
  const { wallet } = usePurse()
  const [transferring, setTransferring] = useState(false)
  const { id, credits, granted, holder, services, createdAt, expiresAt, revokedAt } = voucher
  const owner = wallet?.address === holder ? wallet : undefined
  const actions = (
    <>
      <Button onClick={onChange}>Refresh</Button>
      {owner && transferable && !revokedAt && <Button onClick={() => setTransferring(true)}>Transfer</Button>}
    </>
  )
  return (
    <Page title={title} summary={<a href={href(['vouchers'])}>All my vouchers</a>} actions={actions}>
      <div class="grid">
        <Stat label="Credits left" value={credits === null ? 'Unlimited' : count(credits)} />
        {credits !== null && granted !== null && granted >= credits && (
          <Stat label="Credits used" value={count(granted - credits)} />
        )}
        <Stat label="Ends" value={expiresAt ? dateTime(expiresAt) : 'Never'} />
      </div>
      <Facts
        facts={{
          Status: <Standing voucher={voucher} />,
          Voucher: <code>{id}</code>,
          Holder: <code>{holder}</code>,
          Covers: services ? services.join(', ') || 'The agents that list its plan' : 'All services',
          Bought: dateTime(createdAt),
        }}
      />
      <VoucherKeys voucher={voucher} owner={owner} />
      {owner && transferring && (
        <Transfer voucher={id} owner={owner} onSent={onChange} onClose={() => setTransferring(false)} />
      )}
    </Page>
  )
}

function Transfer(props: { voucher: string; owner: Wallet; onSent(): void; onClose(): void }) {
  const [to, setTo] = useState('')
  const [transaction, setTransaction] = useState<string>()
  const attempt = useAttempt()
  async function prepare() {
    const transact = await transfer(props.owner, props.voucher, to)
    return async () => setTransaction(await transact())
  }
  const send = useAction(() => attempt.make(prepare))
  const inDoubt = attempt.isInDoubt
  function leave() {
    location.hash = href(['vouchers'])
    props.onSent()
  }
  if (transaction) {
    return (
      <Dialog key="sent" title="The voucher is transferred" onClose={leave}>
        <Notice tone="good">It leaves your list, and its keys end, once its block is confirmed.</Notice>
        <Code title="Transaction" text={transaction} />
      </Dialog>
    )
  }
  return (
    <Dialog title="Transfer this voucher" busy={send.busy} onClose={props.onClose}>
      <Form onSubmit={send.run}>
        <p class="muted">
          The new holder gets what is left, and every key ends. This cannot be undone. Your wallet pays gas for it.
        </p>
        <Fields locked={send.busy || inDoubt}>
          <Field label="New holder's address" placeholder="0x…" required value={to} onChange={setTo} />
        </Fields>
        {inDoubt ? <InDoubt error={send.error} /> : <Failure error={send.error} />}
        <div class="row end">
          <Button kind="primary" type="submit" busy={send.busy}>
            {inDoubt ? 'Ask again' : 'Transfer on chain'}
          </Button>
        </div>
      </Form>
    </Dialog>
  )
}
