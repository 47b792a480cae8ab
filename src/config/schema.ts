import { z } from 'zod'
import { cardsSchema } from './cards.js'
import { chainSchema, networkKey } from './chain-schema.js'
import { conditionsSchema, parametersSchema } from './conditions.js'
import { facilitatorSchema } from './facilitator.js'
import {
  address,
  choice,
  duration,
  flag,
  headers,
  integer,
  money,
  oneOrMore,
  prices,
  refuse,
  scalar,
  section,
  size,
  someOf,
  text,
  timeout,
  url,
} from './fields.js'
import { parseDatabase, parseListen, parseMount, parseOrigin, parseProxy, parseUpstream } from './locations.js'
import { marketSchema } from './market.js'
import { mcpKinds, mcpName, mcpUri } from './mcp.js'
import { neverminedSchema } from './nevermined.js'
import { webhooksSchema } from './webhooks.js'

const description = text(500)
  .nullable()
  .transform((typed) => typed ?? undefined)
  .optional()
  .describe('Shown to buyers. At most 500 characters.')
const credits = (fewest: number) => integer(fewest).transform(BigInt)

const name = z.string().regex(/^(?!\.+$)[\w.-]{1,64}$/, {
  error: 'a name goes in URLs: write up to 64 letters, digits, dots, hyphens and underscores',
})

const creditsRemedy = 'write a number of credits, or { min: 1, max: 10 }'
const routeRemedy = 'write free, a price such as $0.001, or { price: $0.001, credits: 1 }'

const creditRange = section(
  {
    min: credits(0).describe('The least that a call costs.'),
    max: credits(1).describe('The most that a call costs. It is held while the call runs.'),
  },
  creditsRemedy,
).refine(({ min, max }) => min <= max, { error: 'min is more than max: swap them' })

const priceRemedy = 'write free, or a price such as $0.001, a list of them, or { min: $0, max: $0.01 }'

const priceRange = section(
  {
    min: money.prefault('0').describe('What a call costs when the service reports no cost, or less.'),
    max: money
      .refine(({ digits }) => digits > 0n, { error: 'a price cannot be zero: write free to charge nothing' })
      .describe('The most that a call costs. A rail that cannot settle less charges this.'),
  },
  priceRemedy,
)

const routeTerms = section(
  {
    price: z
      .union([prices, priceRange], { error: priceRemedy })
      .optional()
      .describe('What one call costs, or free. Without it, the route takes no payment.'),
    credits: z
      .union([credits(1).transform((cost) => ({ min: cost, max: cost })), creditRange], { error: creditsRemedy })
      .optional()
      .describe('What one call takes from a voucher. Without it, the route takes no voucher.'),
    description,
    conditions: conditionsSchema,
    parameters: parametersSchema,
    signIn: duration('1s')
      .optional()
      .describe('How long a buyer who has paid for a URL may have it again, free, by signing in.'),
    settle: choice('immediate', 'deferred')
      .optional()
      .describe('deferred answers before the payment is on chain. The default is immediate.'),
  },
  routeRemedy,
).meta({ anyOf: [{ required: ['price'] }, { required: ['credits'] }] })

export const routeSchema = z.union(
  [prices.transform((typed): z.output<typeof routeTerms> => ({ price: typed })), routeTerms],
  { error: routeRemedy },
)

export const mcpItemSchema = z.union(
  [
    prices.transform(
      (typed): Pick<z.output<typeof routeTerms>, 'price' | 'credits' | 'description'> => ({ price: typed }),
    ),
    section({ price: routeTerms.shape.price, credits: routeTerms.shape.credits, description }, routeRemedy).meta(
      routeTerms.meta() ?? {},
    ),
  ],
  { error: routeRemedy },
)

const commandRemedy = 'write a program and its arguments, as a list if one has a space or a quote: no shell reads it'
const word = z.string({ error: commandRemedy }).meta({ type: ['string', 'number', 'boolean'] })
const command = z.union(
  [
    scalar((typed) => (/^[^'"]+$/.test(typed) ? typed.split(/\s+/) : refuse(commandRemedy)), { remedy: commandRemedy }),
    z.array(word).refine(([program]) => program, { error: commandRemedy }),
  ],
  { error: commandRemedy },
)

const routeKey = z.string().regex(/^\s*([A-Za-z*-]+\s+)?\/\S*\s*$/, {
  error: 'write a method and a path with no spaces, such as GET /forecast/:city',
})

export const serviceSchema = section(
  {
    upstream: scalar(parseUpstream, url).optional().describe('Where calls are forwarded. It may have a base path.'),
    direct: scalar(parseUpstream, url)
      .optional()
      .describe('Where buyers call the service themselves, with a token from the verifier.'),
    description,
    mount: scalar(parseMount, {
      remedy: 'write a fixed path outside /scrip, such as /weather',
      pattern: String.raw`/\S*`,
      repeatsValue: true,
    })
      .prefault('/')
      .describe(
        'The path that the routes are under, which is taken off before a call is forwarded. For an MCP server it is the endpoint, by default /mcp.',
      ),
    headers: headers.describe('Added to every upstream request.'),
    timeout: timeout.prefault('30s').describe('How long the upstream has to begin its answer.'),
    sandbox: flag
      .optional()
      .describe("false lets this service's pages act as the exchange's origin. The default is true."),
    idleTimeout: timeout.prefault('5m').describe('The longest silence inside an answer that has begun.'),
    routes: someOf(routeKey, routeSchema, 'list what is sold under routes, such as GET /forecast/:city: $0.001')
      .optional()
      .describe('What is sold, by method and path. A route that is not listed is not forwarded.'),
    tools: someOf(mcpName, mcpItemSchema, 'list the tools that are sold, such as weather.today: $0.002')
      .optional()
      .describe("An MCP server's tools that are sold, by name. One that is not listed is hidden and refused."),
    resources: someOf(mcpUri, mcpItemSchema, 'list the resources that are sold, such as weather://today: $0.002')
      .optional()
      .describe('Its resources that are sold, by URI or URI template.'),
    prompts: someOf(mcpName, mcpItemSchema, 'list the prompts that are sold, such as summarise: $0.002')
      .optional()
      .describe('Its prompts that are sold, by name.'),
    command: command.optional().describe('Starts an MCP server that speaks on stdio, in place of upstream.'),
    env: z
      .record(
        z.string(),
        z.string({ error: 'write the value as text' }).meta({ type: ['string', 'number', 'boolean'] }),
        { error: 'write each variable under it as NAME: value' },
      )
      .optional()
      .describe("The command's environment. Of Scrip's own, it gets only the likes of PATH and HOME."),
    oauth: flag.optional().describe('Answers 401 to a paid MCP call with no key, so that hosts sign their user in.'),
  },
  "write the service's upstream and routes under it",
).meta({
  allOf: [
    ['upstream', 'command'],
    ['routes', ...mcpKinds],
  ].map((keys) => ({ anyOf: keys.map((key) => ({ required: [key] })) })),
})

const servicesRemedy = 'name at least one service, or leave services out to cover them all'

const tokenRemedy = "write native, or the token's address, symbol and decimals"

const tokenSchema = z.union(
  [
    choice('native'),
    section(
      {
        address: address.describe("The ERC-20 token's contract."),
        symbol: scalar((typed) => (/^[A-Za-z][A-Za-z\d.]{0,19}$/.test(typed) ? typed : refuse(tokenRemedy)), {
          remedy: tokenRemedy,
        }).describe('The unit that the price may name.'),
        decimals: integer(0, 36).describe('How many decimal places the token has.'),
      },
      tokenRemedy,
    ),
  ],
  { error: tokenRemedy },
)

const shareRemedy = 'write a percentage above zero with up to two decimal places, such as 12.5%'

/** In hundredths of a percent. */
const share = scalar(
  (typed) => {
    const [, percent, fraction = ''] = /^(\d{1,3})(?:\.(\d{1,2}))? ?%?$/.exec(typed) ?? []
    return Number(`${percent}${fraction.padEnd(2, '0')}`) || refuse(shareRemedy)
  },
  { remedy: shareRemedy, pattern: String.raw`[\d.]+ ?%?`, also: { type: 'number', exclusiveMinimum: 0 } },
)

const receiverKey = z.string().regex(/^0x[\da-fA-F]{40}$/, { error: 'write an address: 0x and 40 hexadecimal digits' })

export const offerSchema = section(
  {
    price: prices.optional().describe('What the voucher costs, or free. A trial with no price is free.'),
    credits: credits(1).optional().describe('The credits on the voucher.'),
    duration: duration('1s').optional().describe('How long the voucher lasts from its purchase.'),
    trial: flag.optional().describe('Each holder may accept it once.'),
    services: oneOrMore(scalar(String, { remedy: servicesRemedy }), servicesRemedy)
      .optional()
      .describe('The services that the voucher covers. The default is all of them.'),
    transferable: flag.optional().describe('Whether the voucher may change hands on chain. It may, unless a trial.'),
    receivers: someOf(receiverKey, share, 'write each receiver under it as address: percent')
      .optional()
      .describe('Who is paid, in percent, in place of payTo. The offer is then sold only on chain.'),
    token: tokenSchema
      .optional()
      .describe("native, or an ERC-20, in place of the chain's asset. The offer is then sold only on chain."),
    description,
    conditions: conditionsSchema,
  },
  'write its terms, such as { price: $1, credits: 1000 }',
).meta({ anyOf: [{ required: ['credits'] }, { required: ['duration'] }] })

const limitsSchema = section(
  {
    headerSize: size('1KB', '1MB').prefault('16KB').describe("The most bytes in a request's headers."),
    bodySize: size('1B', '1024GB').prefault('10MB').describe("The most bytes in a request's body."),
    storedAnswerSize: size('1B', '256MB').prefault('1MB').describe('The largest answer that is kept for a retry.'),
    unpaidPerMinute: integer(1).prefault('1200').describe('Requests from one address that end in no charge.'),
  },
  'write each limit under it, such as bodySize: 10MB',
)

const railsSchema = section(
  {
    x402v1: flag.prefault('true').describe('Version 1 of x402, beside version 2.'),
    mpp: flag.prefault('true').describe("MPP's charge, by the evm and tempo methods."),
    transfer: flag.prefault('false').describe('A plain transfer, and then its hash in X-Payment-Proof.'),
    transferSurcharge: integer(0, 100_000)
      .prefault('0')
      .describe(
        "The most that is added to a plain transfer, in the token's smallest unit, so that its proof needs no signature.",
      ),
    signedOffers: flag.prefault('false').describe("Signs x402's offers and receipts."),
  },
  'write each rail under it, such as mpp: false',
)

const corsRemedy = 'write *, false, an origin such as https://app.example.com, or a list of origins'

function parseCors(typed: string): string[] {
  if (/^(false|no|off)$/i.test(typed)) return []
  if (typed === '*') return [typed]
  return typed.includes('://') ? [parseOrigin(typed)] : refuse(corsRemedy)
}

const proxyRemedy = 'write a list of IP addresses and CIDR ranges, such as [10.0.0.0/8]'

/** What people may type. The rules that span several keys are in `chains.ts`, `services.ts` and `offers.ts`. */
export const fileSchema = section(
  {
    $schema: scalar(String, { remedy: 'write the path of scrip.schema.json' })
      .optional()
      .describe('Where an editor finds this schema. Scrip ignores it.'),
    listen: scalar(parseListen, {
      remedy: 'write a port, or a host and a port, such as 0.0.0.0:4020',
      pattern: String.raw`(\S+:)?\d+`,
      also: { type: 'integer', minimum: 0, maximum: 65_535 },
    })
      .prefault('127.0.0.1:4020')
      .describe('The port, or host and port, to listen on. Port 0 takes any free one.'),
    publicUrl: scalar(parseOrigin, url)
      .optional()
      .describe("The origin at which buyers reach the gateway. Without it, each request's Host is believed."),
    database: scalar(parseDatabase, { remedy: 'write a path such as ./scrip.db, or a postgres:// URL' })
      .prefault('./scrip.db')
      .describe("A SQLite file, relative to this file's folder, or a postgres:// URL."),
    documents: text(4096)
      .prefault('./documents')
      .describe("The folder of encrypted documents, relative to this file's folder."),
    payTo: address.describe('The address that receives payments.'),
    cors: oneOrMore(
      scalar(parseCors, { remedy: corsRemedy, also: { type: 'boolean', not: { const: true } } }),
      corsRemedy,
      0,
    )
      .prefault('*')
      .describe('The origins whose pages may call: *, an origin, a list of them, or false.'),
    trustedProxies: oneOrMore(scalar(parseProxy, { remedy: proxyRemedy }), proxyRemedy, 0)
      .prefault([])
      .describe('Addresses and CIDR ranges whose X-Forwarded-For is believed.'),
    lease: duration('1s', '1d')
      .prefault('10s')
      .describe("How long a dead node's holds wait before another node takes them over."),
    keepAnswers: duration().prefault('24h').describe('How long an answer is kept for retries.'),
    limits: limitsSchema
      .nullish()
      .transform((limits) => limits ?? limitsSchema.parse({}))
      .describe('Input past a limit is refused.'),
    chains: someOf(networkKey, chainSchema, 'write at least one chain, such as eip155:8453, with its rpcUrl').describe(
      'The networks that buyers may pay on, by CAIP-2 id.',
    ),
    rails: railsSchema
      .nullish()
      .transform((rails) => rails ?? railsSchema.parse({}))
      .describe('The ways to pay, beside version 2 of x402.'),
    facilitator: facilitatorSchema.optional().describe('Serves as an x402 facilitator. {} has the defaults.'),
    cards: cardsSchema.optional().describe('Sells offers for cards, through Stripe Checkout.'),
    market: marketSchema
      .nullish()
      .transform((market) => market ?? marketSchema.parse({}))
      .describe('API keys, and the plans and agents that builders register.'),
    webhooks: webhooksSchema.optional().describe('Tells your own servers of payments, purchases and refunds.'),
    nevermined: neverminedSchema.optional().describe("Serves Nevermined's SDK on a second port."),
    discovery: flag.prefault('true').describe('Publishes what is for sale at the well-known paths.'),
    services: z
      .record(name, serviceSchema, { error: 'write each service under its name, with no leading -' })
      .nullish()
      .describe('The APIs that are sold, by name.'),
    offers: z
      .record(name, offerSchema, { error: 'write each offer under its id, with no leading -' })
      .nullish()
      .describe('The vouchers that are sold, by id.'),
  },
  'write key: value lines, with at least payTo and chains; scrip init writes a config to start from',
).meta({ title: 'scrip.yaml', description: 'What Scrip sells, and how it is paid.' })
