import { short } from '../ui/format.js'
import { Facts } from '../ui/page.js'
import { Notice } from '../ui/states.js'
import { ActionDialog } from './action.js'
import type { Admin } from './admin.js'
import { type Amount, amountOf } from './amounts.js'
import { useRoute } from './live.js'
import { twin } from './twin.js'

interface Props {
  readonly charge: string
  readonly item: Amount & { readonly buyer: string }
  onClose(): void
}

export function RefundDialog({ charge, item, onClose }: Props) {
  const { wallet, missing } = useRoute('GET status', {}, true).value?.refunds ?? {}
  const credits = item.unit === 'credit'
  const onChain = item.unit.startsWith('eip155:')
  async function run(admin: Admin) {
    const result = await admin.json('POST refunds', { body: { charge } })
    return {
      refunded: `Refunded ${amountOf(result)} to ${short(result.buyer)}.`,
      already_refunded: 'That charge had already been refunded.',
      struck: 'That charge took nothing, and is no longer owed.',
    }[result.outcome]
  }
  return (
    <ActionDialog
      danger
      title={`Refund ${amountOf(item)}?`}
      confirm="Refund"
      twin={twin('refund', [charge])}
      run={run}
      onClose={onClose}
    >
      <p>
        {credits
          ? 'The credits go back on the voucher.'
          : 'The whole amount goes back. A voucher that it bought is revoked, however much of it is spent.'}{' '}
        This cannot be undone.
      </p>
      <Facts facts={{ To: <code>{item.buyer}</code>, From: onChain && wallet ? <code>{wallet}</code> : undefined }} />
      {onChain && missing && <Notice tone="warn">{missing}</Notice>}
    </ActionDialog>
  )
}
