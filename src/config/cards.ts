import type { z } from 'zod'
import { integer, refuse, scalar, section, timeout, url } from './fields.js'
import { parseHttpUrl, parseOrigin } from './locations.js'

const secret = (pattern: RegExp, remedy: string) =>
  scalar((typed) => (pattern.test(typed) ? typed : refuse(remedy)), { remedy })

const page = scalar((typed) => parseHttpUrl(typed).href, url).optional()

export const cardsSchema = section(
  {
    secretKey: secret(
      /^[sr]k_(test|live)_\w+$/,
      "write Stripe's secret or restricted key, which starts with sk_test_, sk_live_, rk_test_ or rk_live_",
    ).describe("Stripe's secret or restricted key."),
    webhookSecret: secret(/^whsec_\S+$/, "write the webhook's signing secret, which starts with whsec_").describe(
      "The signing secret of Stripe's webhook.",
    ),
    successUrl: page.describe("Where a buyer goes after paying. The default is Scrip's own page."),
    cancelUrl: page.describe("Where the back button on Stripe's page leads. Without it there is none."),
    checkoutsPerMinute: integer(1).prefault('10').describe('Checkouts that one address may start.'),
    apiUrl: scalar(parseOrigin, url).prefault('https://api.stripe.com').describe("The origin of Stripe's API."),
    timeout: timeout.prefault('15s').describe('How long Stripe has to answer one request.'),
  },
  'write secretKey and webhookSecret under it',
)

export type CardsConfig = Readonly<z.output<typeof cardsSchema>>
