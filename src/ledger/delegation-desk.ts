import { Problem } from '../values/problem.js'
import { readDelegations, refusalOf, stillCounts } from './delegations.js'
import type { Sql } from './engines/engine.js'
import type { Desk, Hold } from './hold.js'

export const delegationMethod = 'delegation'

/** The part of such a payment's evidence that says on whose authority it is made. */
export interface Authority {
  readonly delegation: string
  /** Of all the payments that name one occasion, only one is made. */
  readonly occasion?: string | undefined
  /** It is refused once this has ended. */
  readonly subscription?: string | undefined
}

/**
 * Keeps each delegation within its terms, beside its orders in flight. It works under the payer's lock, which every
 * hold has, and saves after the funds desk, which writes the payment.
 */
export async function delegationDesk(sql: Sql, holds: readonly Hold[], now: number): Promise<Desk | undefined> {
  const asked = new Map<string, Authority>()
  for (const { id, payment } of holds) {
    if (payment?.method === delegationMethod) asked.set(id, JSON.parse(payment.evidence))
  }
  if (asked.size === 0) return undefined
  const named = (part: keyof Authority) => [...asked.values()].flatMap((authority) => authority[part] ?? [])
  const among = async (ids: string[], text: string, ...more: number[]) =>
    new Set(ids.length === 0 ? [] : (await sql.all<{ id: string }>(text, [ids, ...more])).map(({ id }) => id))
  const found = await readDelegations((text, values) => sql.all(text, values), named('delegation'))
  const delegations = new Map(found.map((delegation) => [delegation.id, delegation]))
  const paid = await among(
    named('occasion'),
    `SELECT occasion AS id FROM payments WHERE occasion IN ? AND ${stillCounts}`,
  )
  const active = await among(
    named('subscription'),
    `SELECT s.id FROM subscriptions AS s LEFT JOIN api_keys ON api_keys.id = s.made_by
     WHERE s.id IN ? AND status = 'Active' AND api_keys.revoked_at IS NULL
       AND (api_keys.expires_at IS NULL OR api_keys.expires_at > ?)`,
    now,
  )
  const taken: [payment: string, delegation: string, occasion: string | null][] = []

  return {
    refuse({ id, payment }) {
      const authority = asked.get(id)
      if (!authority || !payment) return undefined
      const { occasion, subscription } = authority
      const delegation = delegations.get(authority.delegation)
      if (delegation?.account !== payment.payer) return delegationNotFound()
      if (occasion !== undefined && paid.has(occasion)) return orderInProgress()
      if (subscription !== undefined && !active.has(subscription)) {
        return new Problem(409, 'subscription_ended', 'The subscription has ended. Subscribe again.')
      }
      return refusalOf(delegation, payment.amount, now)
    },
    take({ id, payment }) {
      const authority = asked.get(id)
      const delegation = authority && delegations.get(authority.delegation)
      if (!delegation || !payment) return
      const { spent, orders } = delegation
      delegations.set(delegation.id, { ...delegation, spent: spent + payment.amount, orders: orders + 1 })
      if (authority.occasion !== undefined) paid.add(authority.occasion)
      taken.push([id, delegation.id, authority.occasion ?? null])
    },
    save: () =>
      sql.each(
        `WITH next (id, delegation, occasion) AS (VALUES ?)
         UPDATE payments SET delegation = next.delegation, occasion = next.occasion FROM next WHERE payments.id = next.id`,
        taken,
      ),
  }
}

export function delegationNotFound(): Problem {
  const detail = 'This account has no such delegation. GET /scrip/v1/delegations lists them.'
  return new Problem(404, 'delegation_not_found', detail)
}

/** Never a 402, which would invite a second payment. */
export function orderInProgress(): Problem {
  const detail = 'The plan is being ordered by a delegation. Do not pay for it: retry in a moment.'
  return new Problem(409, 'order_in_progress', detail, { retryAfter: 2 })
}
