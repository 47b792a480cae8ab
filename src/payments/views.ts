import type { z } from 'zod'
import type { agentView, balanceView, planView } from '../api/market/schemas.js'

/** A plan as the exchange shows it: amounts are decimal strings, and `duration` is in seconds. */
export type Plan = z.output<typeof planView>
export type Agent = z.output<typeof agentView>

export interface AgentMetadata {
  readonly name: string
  readonly description?: string | undefined
  readonly tags?: readonly string[] | undefined
  readonly author?: string | undefined
  readonly license?: string | undefined
  readonly integration?: string | undefined
  readonly sampleLink?: string | undefined
  readonly apiDescription?: string | undefined
  readonly dateCreated?: Date | undefined
}

export interface PlanMetadata extends AgentMetadata {
  /** Each account may order it once. */
  readonly isTrialPlan?: boolean | undefined
  readonly accessLimit?: AccessLimit | undefined
}

export type AccessLimit = 'credits' | 'time'

export interface Search {
  /** Every word must be in the name, the description or a tag. */
  readonly text?: string | undefined
  readonly tag?: string | undefined
  readonly owner?: string | undefined
  /** From 1. */
  readonly page?: number | undefined
  /** Up to 100. The default is 20. */
  readonly pageSize?: number | undefined
  readonly order?: 'oldest' | 'newest' | undefined
}

/** Paging, in Nevermined's words. Everything is sorted by when it was registered. */
export interface PaginationOptions {
  readonly page?: number | undefined
  /** The size of a page. */
  readonly offset?: number | undefined
  readonly sortOrder?: 'asc' | 'desc' | undefined
}

export interface Page {
  readonly total: number
  readonly page: number
  readonly pageSize: number
}

export function queryOf({ text, ...rest }: Search) {
  return { q: text, ...rest }
}

export function searchOf({ page, offset = 10, sortOrder }: PaginationOptions): Search {
  return { page, pageSize: offset, order: sortOrder === 'asc' ? 'oldest' : 'newest' }
}

/** As text it reads `100 credits`, or `unlimited calls until` a time. */
export interface PlanBalance {
  readonly planId: string
  readonly planName: string
  readonly planType: AccessLimit
  readonly holderAddress: string
  /** The credits left. On a time plan, 1 while it runs. */
  readonly balance: bigint
  readonly expiresAt: Date | undefined
  /** The holder has credits and time left. */
  readonly isSubscriber: boolean
}

export function balanceOf(view: z.output<typeof balanceView>): PlanBalance {
  const { planId, planName, holder, credits, expiresAt, active } = view
  const balance: PlanBalance = {
    planId,
    planName,
    planType: credits === null ? 'time' : 'credits',
    holderAddress: holder,
    balance: BigInt(credits ?? Number(active)),
    expiresAt: expiresAt === null ? undefined : new Date(expiresAt),
    isSubscriber: active,
  }
  const left =
    credits !== null ? `${credits} credit${credits === '1' ? '' : 's'}` : active ? 'unlimited calls' : 'no time left'
  return Object.defineProperties(balance, {
    toString: { value: () => (active && expiresAt ? `${left} until ${expiresAt}` : left) },
    toJSON: { value: () => ({ ...balance, balance: String(balance.balance) }) },
  })
}
