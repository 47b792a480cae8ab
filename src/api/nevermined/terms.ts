import { z } from 'zod'
import type { agentChange, planRequest } from '../market/schemas.js'

/* Nevermined's shapes for a plan and an agent, read into the market's. The SDK and the listener both take them. */

const whole = 'must be a whole number from 0 up'

export const count = z
  .union([z.bigint().min(0n, whole), z.int().min(0, whole), z.string().regex(/^\d{1,38}$/, whole)], whole)
  .transform(BigInt)

const unitsPerCent = 10_000n
const isZero = (address: string | undefined) => /^(0x0{40})?$/.test(address ?? '')
const unset = (what: string) =>
  z.string().refine(isZero, `must be the zero address, since Scrip has no ${what}`).optional()

const accessLimit = z.enum(['credits', 'time']).optional()
const metadata = z.looseObject({ name: z.string(), isTrialPlan: z.boolean().optional(), accessLimit })

type PlanRequest = z.input<typeof planRequest>

const price = z
  .object({
    tokenAddress: z.string().optional(),
    amounts: z.array(count).max(8),
    receivers: z.array(z.string()).max(8),
    isCrypto: z.boolean(),
    currency: z.string().optional(),
    contractAddress: unset('prices that a contract sets'),
    externalPriceAddress: unset('prices that a contract sets'),
    templateAddress: unset('pay-as-you-go plans: give the route a price'),
  })
  .transform(({ tokenAddress: token = '', amounts, receivers, isCrypto, currency = 'USD' }, context) => {
    const refuse = (message: string) => {
      context.addIssue(message)
      return z.NEVER
    }
    if (amounts.length !== receivers.length) return refuse('must have one amount for each receiver')
    const shares = receivers
      .map((address, index) => ({ address, amount: String(amounts[index]) }))
      .filter(({ amount }) => amount !== '0')
    const [first] = shares
    if (!first) return { kind: 'free' } as const
    if (isCrypto && isZero(token)) return { kind: 'native', receivers: shares } as const
    if (isCrypto) return { kind: 'erc20', token, receivers: shares } as const
    const units = BigInt(first.amount)
    if (currency.toUpperCase() !== 'USD' || shares.length > 1 || units % unitsPerCent !== 0n) {
      return refuse('for a card must be whole cents of USD to one receiver, in millionths: $2 is 2000000')
    }
    return { kind: 'card', cents: String(units / unitsPerCent), receiver: first.address } as const
  })

export const planTerms = z
  .object({
    metadataAttributes: metadata,
    priceConfig: price,
    creditsConfig: z.object({ durationSecs: count, amount: count, minAmount: count, maxAmount: count }),
    isTrialPlan: z.boolean().optional(),
    accessLimit,
  })
  .transform((plan, context): Omit<PlanRequest, 'nonce'> => {
    const { isTrialPlan, accessLimit: named, ...shown } = plan.metadataAttributes
    const { durationSecs, amount, minAmount, maxAmount } = plan.creditsConfig
    const limit = plan.accessLimit ?? named ?? (durationSecs > 0n ? 'time' : 'credits')
    if (limit === 'time' && durationSecs === 0n) context.addIssue('a time plan must have durationSecs above 0')
    return {
      metadata: shown,
      price: plan.priceConfig,
      // A time plan's one credit only marks its holder. More than one is a limit that the builder meant.
      credits: limit === 'time' && amount <= 1n ? undefined : String(amount),
      duration: durationSecs > 0n ? Number(durationSecs) : undefined,
      perRequest: { min: String(minAmount), max: String(maxAmount) },
      trial: Boolean(plan.isTrialPlan || isTrialPlan),
    }
  })

const agentApi = z
  .object({
    endpoints: z.array(z.record(z.string(), z.string())).default([]),
    openEndpoints: z.array(z.string()).default([]),
    agentDefinitionUrl: z.string().optional(),
    authType: z.enum(['none', 'basic', 'oauth', 'bearer']).default('none'),
    username: z.string().default(''),
    password: z.string().default(''),
    token: z.string().default(''),
  })
  .transform(({ endpoints, openEndpoints, agentDefinitionUrl, authType, username, password, token }) => {
    const auth = authType === 'basic' ? { type: authType, username, password } : { type: 'bearer' as const, token }
    return {
      endpoints: endpoints.flatMap((each) => Object.entries(each).map(([method, url]) => ({ method, url }))),
      openEndpoints,
      definitionUrl: agentDefinitionUrl || undefined,
      auth: authType === 'none' ? undefined : auth,
    }
  })

export const agentTerms = z
  .object({ metadataAttributes: z.looseObject({ name: z.string() }), agentApiAttributes: agentApi.prefault({}) })
  .transform(
    (agent) =>
      ({ metadata: agent.metadataAttributes, api: agent.agentApiAttributes }) satisfies z.input<typeof agentChange>,
  )
