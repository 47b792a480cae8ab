import { z } from 'zod'
import { specs } from '../api/market/specs.js'
import { count, planTerms } from '../api/nevermined/terms.js'
import { PaymentsError, typed } from './error.js'
import { checked, type Link } from './link.js'
import { checkout, type OrderOptions, type OrderResult, order, resultOf } from './orders.js'
import { configBuilders, type PlanCreditsConfig, type PlanPriceConfig } from './plan-terms.js'
import {
  type AccessLimit,
  type Agent,
  balanceOf,
  type Page,
  type PaginationOptions,
  type Plan,
  type PlanBalance,
  type PlanMetadata,
  queryOf,
  type Search,
  searchOf,
} from './views.js'

type Terms = [metadata: PlanMetadata, priceConfig: PlanPriceConfig, creditsConfig: PlanCreditsConfig]

export type Plans = ReturnType<typeof createPlans>

const gift = z.object({ credits: count, duration: count })

export function createPlans(link: Link) {
  /** The same `nonce` from the same builder registers nothing new. */
  async function registerPlan(
    ...[metadataAttributes, priceConfig, creditsConfig, nonce, accessLimit]: [
      ...Terms,
      nonce?: bigint | string,
      accessLimit?: AccessLimit,
    ]
  ): Promise<{ planId: string }> {
    const terms = checked(planTerms, { metadataAttributes, priceConfig, creditsConfig, accessLimit })
    const { id } = await link.ask(specs.registerPlan, { json: { ...terms, nonce: nonce?.toString() } })
    return { planId: id }
  }

  const register =
    (limit: AccessLimit, trial?: { isTrialPlan: true }) =>
    async (...[metadata, price, credits]: Terms) => {
      if (limit === 'credits' && credits?.durationSecs > 0n) {
        throw new PaymentsError("A credits plan does not expire. Use registerTimePlan, or registerPlan with 'credits'.")
      }
      return registerPlan({ ...metadata, ...trial }, price, credits, undefined, limit)
    }

  const getPlan = (planId: string): Promise<Plan> => link.ask(specs.getPlan, { ids: [planId] })

  /** Everyone's plans. */
  const searchPlans = (search: Search = {}): Promise<Page & { plans: Plan[] }> =>
    link.ask(specs.searchPlans, { query: queryOf(search) })

  /** Gives credits, or seconds, on a plan of this builder's. */
  async function mintPlanExpirable(planId: string, amount: bigint, holder: string, seconds = 0n): Promise<OrderResult> {
    const { credits, duration } = checked(gift, { credits: amount, duration: seconds })
    const counted = (await getPlan(planId)).credits !== null
    const json = { holder, credits: counted ? String(credits) : undefined, duration: Number(duration) || undefined }
    return resultOf(await link.ask(specs.grant, { ids: [planId], json }))
  }

  return {
    ...configBuilders,
    registerPlan,
    registerCreditsPlan: register('credits'),
    registerTimePlan: register('time'),
    registerCreditsTrialPlan: register('credits', { isTrialPlan: true }),
    registerTimeTrialPlan: register('time', { isTrialPlan: true }),
    getPlan,
    searchPlans,

    /** This account's own plans. */
    async getPlans(page = 1, offset = 100, _sortBy?: string, sortOrder?: 'asc' | 'desc') {
      const { account } = await link.ask(specs.account)
      return searchPlans({ ...searchOf({ page, offset, sortOrder }), owner: account })
    },

    getAgentsAssociatedToAPlan: (planId: string, paging: PaginationOptions = {}): Promise<Page & { agents: Agent[] }> =>
      link.ask(specs.planAgents, { ids: [planId], query: queryOf(searchOf(paging)) }),

    /** Only the plan's builder and the operator may name another `holder`. */
    getPlanBalance: async (planId: string, holder?: string): Promise<PlanBalance> =>
      balanceOf(await link.ask(specs.balance, { ids: [planId], query: { holder } })),

    /** Adds the plan's credits or time to this account. The signer pays, or else a delegation. */
    orderPlan: (planId: string, options: OrderOptions = {}): Promise<OrderResult> =>
      typed(async () => order(link, await getPlan(planId), options)),

    /** Starts a card payment. The credits arrive once the buyer has paid at `checkoutLink`. */
    orderFiatPlan: (planId: string) => checkout(link, planId),

    mintPlanCredits: (planId: string, credits: bigint, holder: string) => mintPlanExpirable(planId, credits, holder),
    mintPlanExpirable,
  }
}
