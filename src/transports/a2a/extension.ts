import { z } from 'zod'
import { InputError } from '../../values/problem.js'

const paymentExtension = 'urn:nevermined:payment'
export const x402Extension = 'https://github.com/google-agentic-commerce/a2a-x402/blob/main/spec/v0.2'
/** x402's own transport specification names the first version, so a client may ask for either. */
export const x402Extensions = [x402Extension, 'https://github.com/google-a2a/a2a-x402/v0.1']

/** The metadata keys of the in-band flow. */
export const x402Keys = {
  status: 'x402.payment.status',
  required: 'x402.payment.required',
  payload: 'x402.payment.payload',
  receipts: 'x402.payment.receipts',
  error: 'x402.payment.error',
} as const

export const passHeader = 'scrip-pass'

/** What an agent's card says that it costs. */
export interface PaymentTerms {
  /** `fixed` charges `credits` for each turn. `dynamic` charges `metadata.creditsUsed`, within the plan's range. */
  readonly paymentType: 'fixed' | 'dynamic'
  readonly credits: number
  readonly agentId: string
  /** Takes only this plan's credits. */
  readonly planId?: string | undefined
  readonly costDescription?: string | undefined
}

interface Extension {
  uri: string
  description?: string | undefined
  required?: boolean | undefined
  params?: object | undefined
}

/** An agent card of protocol 1.0 or 0.3. */
export interface Card {
  readonly name?: string | undefined
  readonly capabilities?:
    | { streaming?: boolean; pushNotifications?: boolean; extensions?: readonly Extension[] }
    | undefined
}

const termsSchema = z.object({
  paymentType: z.enum(['fixed', 'dynamic'], 'must be fixed or dynamic'),
  credits: z.int('must be a whole number').min(0, 'must not be negative'),
  agentId: z.string('must be the id of the agent').min(1, 'must be the id of the agent'),
  planId: z.string('must be the id of a plan').optional(),
  costDescription: z.string().optional(),
})

function readTerms(typed: unknown): PaymentTerms {
  const { data, error } = termsSchema.safeParse(typed ?? {})
  if (data) return data
  const [issue] = error.issues
  throw new InputError(`In the card's ${paymentExtension} extension, ${issue?.path.join('.')} ${issue?.message}.`)
}

export function termsIn(card: Card): PaymentTerms {
  const declared = card.capabilities?.extensions?.find(({ uri }) => uri === paymentExtension)
  if (declared) return readTerms(declared.params)
  throw new InputError(`The agent card has no ${paymentExtension} extension. Add it with buildPaymentAgentCard.`)
}

/** The card with both payment extensions, in place of any that it had. */
export function buildPaymentAgentCard<Base extends Card>(base: Base, terms: PaymentTerms): Base {
  const { costDescription, ...params } = readTerms(terms)
  const had = base.capabilities?.extensions ?? []
  const description =
    costDescription ??
    had.find(({ uri }) => uri === paymentExtension)?.description ??
    (params.paymentType === 'fixed' ? 'Fixed cost per request' : 'Dynamic cost per request')
  const extensions = [
    ...had.filter(({ uri }) => uri !== paymentExtension && !x402Extensions.includes(uri)),
    { uri: paymentExtension, description, required: false, params },
    { uri: x402Extension, description: 'Takes x402 payments in message metadata', required: false, params: undefined },
  ]
  return { ...base, capabilities: { ...base.capabilities, extensions } }
}
