import type { Voucher } from '../../src/client/index.js'
import { Badge } from '../ui/badge.js'
import { count, counted } from '../ui/format.js'

/** Of a voucher, or of a key. */
export function Standing({ voucher }: { voucher: Pick<Voucher, 'credits' | 'expiresAt' | 'revokedAt'> }) {
  if (voucher.revokedAt) return <Badge tone="bad">Revoked</Badge>
  if (voucher.expiresAt && +voucher.expiresAt <= Date.now()) return <Badge>Expired</Badge>
  return voucher.credits === 0n ? <Badge tone="warn">Used up</Badge> : <Badge tone="good">Active</Badge>
}

export function Balance({ voucher: { credits, granted } }: { voucher: Voucher }) {
  if (credits === null || granted === null) return <>Unlimited</>
  return (
    <div class="balance">
      {count(credits)} of {counted(granted, 'credit')}
      <progress aria-hidden="true" max={Number(granted) || 1} value={Number(credits)} />
    </div>
  )
}
