import { z } from 'zod'

/** The Checkout Session or the PaymentIntent that an event is about. */
export interface Subject {
  readonly by: 'session' | 'intent'
  readonly id: string
}

const id = z.string().regex(/^\w{1,255}$/)

const eventSchema = z.object({
  type: z.string(),
  livemode: z.boolean(),
  /** Names a connected account, whose sales are not ours. */
  account: z.null().optional(),
  data: z.object({ object: z.object({ id, payment_intent: id.nullish() }) }),
})

/**
 * Events repeat, come out of order and take the shape of the endpoint's API version. So one is read only for what
 * it is about, and Stripe is then asked how that stands.
 */
export function subjectOf(json: unknown, livemode: boolean): Subject | undefined {
  const event = eventSchema.safeParse(json).data
  if (event?.livemode !== livemode) return undefined
  const { id, payment_intent: intent } = event.data.object
  if (event.type.startsWith('checkout.session.')) return { by: 'session', id }
  return intent && /^(charge\.(refund|dispute\.)|refund\.)/.test(event.type) ? { by: 'intent', id: intent } : undefined
}
