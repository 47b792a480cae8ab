import { z } from 'zod'
import { choice, flag, integer, oneOrMore, refuse, scalar, section, url } from './fields.js'

export const eventTypes = ['payment.settled', 'voucher.bought', 'credits.low', 'refund.made'] as const
export type EventType = (typeof eventTypes)[number]

export const mostWebhooks = 20

/** Throws an `InputError` that does not repeat the URL, which may hold a token. */
export function parseWebhookUrl(typed: string): string {
  if (!/^https?:\/\/\S+$/i.test(typed) || !URL.canParse(typed)) refuse(url.remedy)
  const { username, password, hash, href } = new URL(typed)
  if (username || password || hash) refuse('leave out the user name, the password and the #fragment')
  return href
}

const secretRemedy = 'write whsec_ and 24 to 64 bytes in base64. Make one with: echo whsec_$(openssl rand -base64 32)'
const secretPattern = 'whsec_[A-Za-z0-9+/]{32,86}={0,2}'

const endpoint = section(
  {
    url: scalar(parseWebhookUrl, url).describe('Where events are posted.'),
    secret: scalar((typed) => typed, {
      remedy: secretRemedy,
      pattern: secretPattern,
    }).describe('Signs each delivery, as Standard Webhooks does.'),
    events: oneOrMore(choice(...eventTypes), `write one or more of ${eventTypes.join(', ')}`)
      .optional()
      .describe('The events that it gets. By default, all.'),
    lowCredits: integer(0).prefault('10').describe('credits.low is sent when a voucher falls to this many credits.'),
  },
  'write its url and its secret',
)
  // Blamed on the endpoint, since a fault in the secret itself would print it.
  .refine(({ secret }) => new RegExp(`^${secretPattern}$`).test(secret), { error: `for its secret, ${secretRemedy}` })

export const webhooksSchema = section(
  {
    allowPrivateUrls: flag.prefault('false').describe('Lets endpoints be at loopback and private addresses.'),
    endpoints: z
      .array(endpoint, { error: 'write a list of endpoints, each with a url and a secret' })
      .max(mostWebhooks, { error: `write at most ${mostWebhooks}` })
      .refine((all) => new Set(all.map((each) => each.url)).size === all.length, { error: 'write each url once' })
      .optional()
      .describe('Who is told. The management routes can add more.'),
  },
  'write endpoints, with a list under it',
)

export type WebhooksConfig = Readonly<z.output<typeof webhooksSchema>>
