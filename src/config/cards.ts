import type { z } from 'zod'
import { scalar, section } from './fields.js'

const secret = (remedy: string) => scalar(String, { remedy })

export const cardsSchema = section(
  {
    secretKey: secret("write Stripe's secret key").describe("Stripe's secret or restricted key."),
    webhookSecret: secret("write the webhook's signing secret").describe("The signing secret of Stripe's webhook."),
  },
  'write secretKey and webhookSecret under it',
)

export type CardsConfig = Readonly<z.output<typeof cardsSchema>>
