import type { z } from 'zod'
import { equal, type Paging, sift, type Test } from '../../ledger/reports/pages.js'
import {
  giveCredits,
  heldVoucher,
  isHeld,
  noSuchVoucher,
  revokeVoucher,
  type VoucherRow,
} from '../../ledger/voucher-actions.js'
import { Problem } from '../../values/problem.js'
import { rowsPerPage, sendCsv } from './csv.js'
import { accountIn, idIn, iso, isoOrNull, type Office } from './office.js'
import type { voucherFilter } from './schemas.js'
import { specs } from './specs.js'

export function voucherRoutes(office: Office): void {
  const { route, exchange, read } = office
  const { ledger, now } = exchange

  async function list({ q, state }: z.output<typeof voucherFilter>, paging: Paging) {
    const sought = q?.trim() || undefined
    const indexed = sought ? indexFor(sought) : []
    const others: Test[] = [[isHeld], ...equal('offer', indexed.length > 0 ? undefined : sought)]
    if (state) others.push([`${stateAt} = ?`, now(), state])
    const { rows, next } = await sift<VoucherRow>(read, 'vouchers', { indexed, others }, paging)
    return { rows: rows.map((row) => voucherView(row, now())), next }
  }

  async function detail(id: string) {
    const row = await heldVoucher(read, id)
    if (!row) throw noSuchVoucher()
    const keys = (await ledger.vouchers.keysOf(id)).map((key) => ({
      ...{ id: key.id, label: key.label ?? null, creditLimit: key.creditLimit?.toString() ?? null },
      ...{ spent: key.spent?.toString() ?? null, createdAt: iso(key.createdAt) },
      ...{ expiresAt: isoOrNull(key.expiresAt), revokedAt: isoOrNull(key.revokedAt) },
    }))
    return { ...voucherView(row, now()), keys }
  }

  route(specs.vouchers, async ({ query }) => {
    const { rows, next } = await list(query, query)
    return { vouchers: rows, next }
  })
  route(specs.voucher, (asked) => detail(idIn(asked)))

  route(specs.grantCredits, async (asked) => {
    const credits = BigInt(asked.body.credits)
    await office.act('grantCredits', asked, ({ id }) => giveCredits(ledger.store, idIn(asked), credits, id('chg')))
    return detail(idIn(asked))
  })

  route(specs.revokeVoucher, async (asked) => {
    await office.act('revokeVoucher', asked, async ({ done }) => done || revokeVoucher(ledger.store, idIn(asked)))
    return detail(idIn(asked))
  })

  route(specs.revokeKey, async (asked) => {
    await office.act('revokeKey', asked, async () => {
      if (await ledger.vouchers.revokeKey(idIn(asked), idIn(asked, 'keyId'))) return
      throw new Problem(404, 'key_not_found', "The voucher has no key with this id. List the voucher's keys.")
    })
    return detail(idIn(asked))
  })

  route(specs.exportVouchers, ({ query, visit }) => {
    const columns = [
      'id',
      'state',
      'offer',
      'holder',
      'credits',
      'granted',
      'createdAt',
      'expiresAt',
      'revokedAt',
    ] as const
    return sendCsv(visit, 'vouchers', columns, (after) => list(query, { after, limit: rowsPerPage }))
  })

  /** Nothing for an offer's id, which no index has. */
  function indexFor(sought: string): Test[] {
    if (sought.startsWith('vch_')) return equal('id', sought)
    const account = /^(0x[\da-f]{40}|card:.+|[^\W_]{32,44})$/i.test(sought)
    return account && !exchange.config.offers.some(({ id }) => id === sought) ? equal('holder', accountIn(sought)) : []
  }
}

const stateAt = `CASE WHEN revoked_at IS NOT NULL THEN 'revoked' WHEN expires_at <= ? THEN 'expired'
  WHEN credits = '0' THEN 'spent' ELSE 'active' END`

function stateOf({ revoked_at, expires_at, credits }: VoucherRow, now: number) {
  if (revoked_at !== null) return 'revoked'
  if (expires_at !== null && expires_at <= now) return 'expired'
  return credits === '0' ? 'spent' : 'active'
}

function voucherView(row: VoucherRow, now: number) {
  const { id, offer, holder, credits, granted } = row
  const services: string[] | null = JSON.parse(row.services ?? 'null')
  return {
    ...{ id, offer, holder, credits, granted, services, balance: row.balance !== null },
    ...{ createdAt: iso(row.created_at), expiresAt: isoOrNull(row.expires_at), revokedAt: isoOrNull(row.revoked_at) },
    state: stateOf(row, now),
  } as const
}
