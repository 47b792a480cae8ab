import type { z } from 'zod'
import { type Config, tokensOf } from '../../config/config.js'
import { centOf } from '../../exchange/delegations/delegations.js'
import type { Subscription } from '../../ledger/delegation-subscriptions.js'
import type { Delegation } from '../../ledger/delegations.js'
import type * as schemas from './schemas.js'

type DelegationView = z.output<typeof schemas.delegationView>

const iso = (time: number) => new Date(time).toISOString()

export function statusOf(delegation: Delegation, now: number): DelegationView['status'] {
  const { revoked, expiresAt, cap, spent, orders, maxOrders } = delegation
  if (revoked) return 'Revoked'
  if (now >= expiresAt) return 'Expired'
  return spent >= cap || orders >= (maxOrders ?? orders + 1) ? 'Exhausted' : 'Active'
}

/** What is left is rounded down to cents, and what is spent is the rest. */
export function delegationView(config: Config, delegation: Delegation, now: number): DelegationView {
  const { id, account, network, asset, cap, spent } = delegation
  const token = tokensOf(config).find((each) => each.network === network && each.address === asset)
  const cent = token && centOf(token)
  return {
    ...{ delegationId: id, provider: 'erc4337', providerPaymentMethodId: account, status: statusOf(delegation, now) },
    spendingLimitCents: cent ? String(cap / cent) : null,
    amountSpentCents: cent ? String(cap / cent - (cap - spent) / cent) : null,
    remainingBudgetCents: cent ? String((cap - spent) / cent) : null,
    currency: token?.symbol.toLowerCase() ?? asset,
    ...{ transactionCount: delegation.orders, maxTransactions: delegation.maxOrders },
    ...{ expiresAt: iso(delegation.expiresAt), createdAt: iso(delegation.createdAt) },
    ...{ apiKeyId: delegation.onlyKey, planId: delegation.plan, network, token: asset },
    ...{ spendingLimit: String(cap), amountSpent: String(spent), remainingBudget: String(cap - spent) },
  }
}

export function subscriptionView(subscription: Subscription): z.output<typeof schemas.subscriptionView> {
  const { id, delegation, plan, status, reason, amount, period, paid, dueAt, createdAt } = subscription
  return {
    ...{ subscriptionId: id, delegationId: delegation, planId: plan, status, reason, amount },
    ...{ periodSecs: period / 1000, periodsPaid: paid },
    ...{ renewsAt: status === 'Active' ? iso(dueAt) : null, createdAt: iso(createdAt) },
  }
}
