import type Stripe from 'stripe'
import type { CardsConfig } from '../../config/cards.js'
import type { Checkout } from '../../ledger/card-checkout.js'
import type { Network } from '../../values/network.js'
import { InputError, messageOf, Problem } from '../../values/problem.js'
import { type Subject, subjectOf } from './events.js'
import { aftermathOf, type Standing, stateOf } from './standing.js'
import { cardNetwork, currency } from './terms.js'

/** All that Scrip asks of Stripe, in types of its own. A request that fails throws a `StripeFailure`. */
export interface StripeAccount {
  readonly network: Network
  createSession(sale: SessionTerms): Promise<{ id: string; url: string; expiresAt: number }>
  standing(checkout: Checkout, session: string): Promise<Standing>
  sessionOf(intent: string): Promise<string | undefined>
  /** Refunds what is left of a payment. Stripe never repays more than it took, whatever the key. */
  refund(intent: string, idempotencyKey: string): Promise<void>
  /** What a webhook is about, if that could be a checkout. Throws unless Stripe signed it. */
  readEvent(body: Buffer, signature: string): Subject | undefined
}

interface SessionTerms extends Pick<Checkout, 'id' | 'cents' | 'terms'> {
  readonly successUrl: string
}

/** Stripe's own words can quote a key or the account, so they are in `said`, for the operator alone. */
export class StripeFailure extends Problem {
  readonly said: string
  /** Stripe read the request and will not do it, so there is no use in repeating it. */
  readonly final: boolean

  constructor(error: unknown) {
    const detail = 'Stripe did not answer as it should. Retry; if you have paid already, do not pay again.'
    super(503, 'stripe_unavailable', detail, { retryAfter: 5 })
    this.said = messageOf(error)
    this.final = error instanceof Error && 'statusCode' in error && error.statusCode === 400
  }
}

const all = { limit: 10_000 }

export async function openStripe(config: CardsConfig): Promise<StripeAccount> {
  const stripe = await connect(config)
  const network = cardNetwork(config)
  const livemode = network === 'stripe:live'
  const failed = (error: unknown) => Promise.reject(new StripeFailure(error))

  return {
    network,
    async createSession({ id, cents, terms, successUrl }) {
      const { capability, description } = terms
      const product_data = { name: capability.offer, ...(description && { description }) }
      const metadata = { scrip_checkout: id, scrip_offer: capability.offer }
      const request: Stripe.Checkout.SessionCreateParams = {
        mode: 'payment',
        client_reference_id: id,
        line_items: [{ quantity: 1, price_data: { currency, unit_amount: Number(cents), product_data } }],
        adaptive_pricing: { enabled: false },
        metadata,
        payment_intent_data: { metadata },
        success_url: successUrl,
        ...(config.cancelUrl && { cancel_url: config.cancelUrl }),
      }
      const session = await stripe.checkout.sessions.create(request, { idempotencyKey: id }).catch(failed)
      if (!session.url) throw new StripeFailure(`the session ${session.id} has no URL`)
      return { id: session.id, url: session.url, expiresAt: session.expires_at * 1000 }
    },
    async standing(checkout, id) {
      const session = await stripe.checkout.sessions.retrieve(id, { expand: ['payment_intent'] }).catch(failed)
      const { state, intent } = stateOf(session, checkout, livemode)
      if (!intent) return { state, intent, ...aftermathOf([], []) }
      const [refunds, disputes] = await Promise.all([
        stripe.refunds.list({ payment_intent: intent, limit: 100 }).autoPagingToArray(all),
        stripe.disputes.list({ payment_intent: intent, limit: 100 }).autoPagingToArray(all),
      ]).catch(failed)
      return { state, intent, ...aftermathOf(refunds, disputes) }
    },
    async sessionOf(intent) {
      return (await stripe.checkout.sessions.list({ payment_intent: intent, limit: 1 }).catch(failed)).data[0]?.id
    },
    async refund(intent, idempotencyKey) {
      await stripe.refunds.create({ payment_intent: intent }, { idempotencyKey }).catch(failed)
    },
    readEvent(body, signature) {
      try {
        return subjectOf(stripe.webhooks.constructEvent(body, signature, config.webhookSecret), livemode)
      } catch {
        const detail =
          'This is not an event that Stripe signed in the last five minutes. Check cards.webhookSecret, the clock, and that no proxy changes the body.'
        throw new Problem(400, 'webhook_invalid', detail)
      }
    },
  }
}

async function connect({ secretKey, apiUrl, timeout }: CardsConfig): Promise<Stripe> {
  const { default: Client } = await import('stripe').catch((cause) => {
    const remedy = 'Run `npm install stripe`, or remove `cards` from the config.'
    throw new InputError(`Cards need the stripe package, which did not load (${messageOf(cause)}). ${remedy}`, {
      cause,
    })
  })
  const url = new URL(apiUrl)
  const protocol = url.protocol === 'http:' ? 'http' : 'https'
  const [host, port] = [url.hostname.replace(/^\[|\]$/g, ''), url.port || (protocol === 'http' ? 80 : 443)]
  return new Client(secretKey, { protocol, host, port, timeout, maxNetworkRetries: 1, telemetry: false })
}
