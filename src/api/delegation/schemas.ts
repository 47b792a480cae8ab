import { z } from 'zod'

/* Requests and answers about delegations. A delegation has the members of Nevermined's, and more. */

const address = z.string().regex(/^0x[\da-fA-F]{40}$/, 'must be 0x and 40 hexadecimal digits')
const id = z.string().regex(/^[\w.-]{1,64}$/, 'must be an id')
const units = z.string().regex(/^(0|[1-9]\d{0,37})$/, 'must be a whole number of up to 38 digits, as a string')
const seconds = z.int().min(1).max(315_360_000)
const time = z.iso.datetime()

/** By default, the first chain's own token. */
const tokenChoice = { network: z.string().max(64).optional(), token: address.optional() }

export const fundingQuery = z.object(tokenChoice)
export const fundingRequest = z.strictObject({
  ...tokenChoice,
  /** The permit's `value`. It replaces the allowance, and 0 ends it. */
  amount: units,
  deadline: z.string().regex(/^[1-9]\d{0,76}$/, 'must be a time in seconds, as a string'),
  signature: z.string().regex(/^0x[\da-fA-F]{130}$/, 'must be 0x and 130 hexadecimal digits'),
})
export const fundingView = z.object({
  network: z.string(),
  token: address,
  symbol: z.string(),
  decimals: z.int(),
  owner: address,
  /** What the wallet approves. */
  spender: address,
  allowance: z.string(),
  balance: z.string(),
  /** What the account's active delegations may still spend, together. */
  committed: z.string(),
  /** The EIP-712 domain and the nonce of the wallet's next permit. Null when the token has no EIP-2612. */
  permit: z.object({ name: z.string(), version: z.string(), chainId: z.int(), nonce: z.string() }).nullable(),
})

export const delegationRequest = z
  .strictObject({
    provider: z.literal('erc4337', 'must be erc4337: a delegation draws on a wallet, never a card').optional(),
    currency: z.enum(['usd', 'usdc'], 'must be usd or usdc: for another token, give token').optional(),
    ...tokenChoice,
    /** For a dollar coin. */
    spendingLimitCents: z.int().min(1).optional(),
    /** In the token's smallest unit. */
    spendingLimit: units.refine((typed) => typed !== '0', 'must be above 0').optional(),
    durationSecs: seconds,
    planId: id.optional(),
    maxTransactions: z.int().min(1).max(1_000_000).optional(),
    /** The only API key that may use it. */
    apiKeyId: id.optional(),
  })
  .refine(
    (terms) => (terms.spendingLimit === undefined) !== (terms.spendingLimitCents === undefined),
    'give one of spendingLimitCents and spendingLimit',
  )

/** Cents are null unless the token is a dollar coin. What is spent counts orders in flight. */
export const delegationView = z.object({
  delegationId: id,
  provider: z.literal('erc4337'),
  /** The wallet. */
  providerPaymentMethodId: address,
  status: z.enum(['Active', 'Exhausted', 'Expired', 'Revoked']),
  spendingLimitCents: z.string().nullable(),
  amountSpentCents: z.string().nullable(),
  remainingBudgetCents: z.string().nullable(),
  currency: z.string(),
  transactionCount: z.int(),
  expiresAt: time,
  createdAt: time,
  apiKeyId: id.nullable(),
  network: z.string(),
  token: address,
  spendingLimit: z.string(),
  amountSpent: z.string(),
  remainingBudget: z.string(),
  planId: id.nullable(),
  maxTransactions: z.int().nullable(),
})

export const pageQuery = z.object({
  page: z.coerce.number().int().min(1).max(1_000_000).default(1),
  /** The size of a page, by Nevermined's name for it. */
  offset: z.coerce.number().int().min(1).max(100).default(100),
})
export const delegationQuery = pageQuery.extend({ accessible: z.stringbool().default(false) })
const paging = { totalResults: z.int(), page: z.int(), offset: z.int() }
export const delegationPage = z.object({ delegations: z.array(delegationView), ...paging })

export const orderRequest = z.strictObject({ planId: id })

/** The period is by default the plan's duration. */
export const subscriptionRequest = z.strictObject({ planId: id, periodSecs: seconds.min(60).optional() })
export const subscriptionView = z.object({
  subscriptionId: id,
  delegationId: id,
  planId: id,
  status: z.enum(['Active', 'Cancelled', 'Stopped']),
  /** The code of the refusal that stopped it, or that its last try met. */
  reason: z.string().nullable(),
  /** What each period costs, in the token's smallest unit. */
  amount: z.string(),
  periodSecs: z.number(),
  periodsPaid: z.int(),
  renewsAt: time.nullable(),
  createdAt: time,
})
export const subscriptionPage = z.object({ subscriptions: z.array(subscriptionView), ...paging })
