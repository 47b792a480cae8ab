import type { z } from 'zod'
import type { balanceView } from '../market/schemas.js'
import type { AgentView, PlanView } from '../market/views.js'

/* The market's answers, in Nevermined's shapes. */

const zeroAddress = `0x${'0'.repeat(40)}`

function priceOf({ price, owner }: PlanView) {
  const shares =
    price.kind === 'card'
      ? [{ address: price.receiver ?? owner, amount: `${price.cents}0000` }]
      : price.kind === 'free'
        ? []
        : price.receivers
  return {
    tokenAddress: price.kind === 'erc20' ? price.token : zeroAddress,
    amounts: shares.map(({ amount }) => amount),
    receivers: shares.map(({ address }) => address),
    isCrypto: price.kind !== 'card',
  }
}

export function planOf(plan: PlanView) {
  const { id, owner, metadata, credits, duration, perRequest, trial, createdAt } = plan
  const { min, max } = perRequest ?? { min: '1', max: '1' }
  const terms = {
    isRedemptionAmountFixed: credits !== null && min === max,
    ...{ durationSecs: String(duration ?? 0), amount: credits ?? '1', minAmount: min, maxAmount: max },
  }
  const kind = { isTrialPlan: trial, accessLimit: credits === null ? 'time' : 'credits' }
  return {
    ...{ id, planId: id, name: metadata.name, created: createdAt },
    metadata: {
      main: metadata,
      plan: { ...kind, ...(plan.price.kind === 'card' && { fiatPaymentProvider: 'stripe' }) },
    },
    registry: { owner, price: priceOf(plan), credits: terms },
  }
}

export function agentOf({ id, owner, metadata, endpoints, openEndpoints, definitionUrl, plans, createdAt }: AgentView) {
  const api = { endpoints: endpoints.map(({ method, url }) => ({ [method]: url })), openEndpoints }
  return {
    ...{ id, agentId: id, name: metadata.name, created: createdAt },
    metadata: { main: metadata, agent: { ...api, agentDefinitionUrl: definitionUrl } },
    registry: { owner, plans },
  }
}

export function balanceOf({ planId, planName, holder, credits, active }: z.output<typeof balanceView>) {
  return {
    ...{ planId, planName, planType: credits === null ? 'time' : 'credits', holderAddress: holder },
    ...{ balance: credits ?? String(Number(active)), creditsContract: zeroAddress, isSubscriber: active },
  }
}

/** `txHash` is empty unless money moved. */
export function done(txHash = '', data: object = {}) {
  return { success: true, txHash, data }
}
