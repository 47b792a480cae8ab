import { stringify } from 'yaml'
import type { z } from 'zod'
import { formatMoney, toUnits } from '../values/money.js'
import { type Asset, localNetwork, usdcByNetwork } from '../values/network.js'
import { InputError } from '../values/problem.js'
import { parseRoute } from '../values/route.js'
import { chainSchema } from './chain-schema.js'
import { maxFileSize } from './decode.js'
import { address, price } from './fields.js'
import { importServices, type StarterRoute, type StarterService } from './openapi.js'
import { serviceSchema } from './schema.js'

const defaultUpstream = 'http://127.0.0.1:3000'

/** The flags of `scrip init`. */
export interface Choices {
  readonly upstream?: string
  readonly price?: string
  readonly payTo?: string
  readonly network?: string
  readonly rpcUrl?: string
}

/**
 * A short, commented config. Where the payee or the node was not chosen, it reads the environment. With `api`, the
 * value of an OpenAPI file, it lists that API's routes, and `notes` says what did not carry over.
 */
export function starterConfig(choices: Choices, api?: { readonly source: unknown }) {
  const { upstream = defaultUpstream, price = '$0.001', network = localNetwork, payTo, rpcUrl } = choices
  const asset = usdcOn(network)
  check('--upstream', serviceSchema.shape.upstream, upstream)
  if (rpcUrl !== undefined) check('--rpc-url', chainSchema.shape.rpcUrl, rpcUrl)
  if (payTo !== undefined && check('--pay-to', address, payTo) === asset.address) {
    throw new InputError(
      "--pay-to: this is the token's contract, where payments would be lost: pass your wallet's address",
    )
  }
  const units = unitsOf(price, asset)
  const { services, notes } = api
    ? importServices(api.source, { asset, units, chosen: choices.upstream, fallback: defaultUpstream })
    : { services: [{ upstream, routes: [{ pattern: parseRoute('ANY /*'), units }] }], notes: [] }

  function termsOf({ units: own, description }: StarterRoute): string {
    const terms = [
      `price: ${own === 0n ? 'free' : literal(own === units ? price : `$${formatMoney(own, asset).split(' ')[0]}`)}`,
      // A credit is worth the default price, so a voucher undercuts no dearer route.
      ...(own > 0n && units > 0n ? [`credits: ${(own + units - 1n) / units}`] : []),
      ...(description ? [`description: ${literal(description)}`] : []),
    ]
    return own === 0n && !description ? 'free' : `{ ${terms.join(', ')} }`
  }

  const text = `# What Scrip sells, and how it is paid. Values may read the environment as \${NAME}.
listen: 127.0.0.1:4020
database: ./scrip.db # or postgres://...

# The address that receives payments.
payTo: ${payTo === undefined ? `\${SCRIP_PAY_TO}` : literal(payTo)}

# Buyers pay in the network's USDC. eip155:8453 is Base, and eip155:84532 is its test network.
chains:
  ${network}:
    rpcUrl: ${rpcUrl === undefined ? `\${SCRIP_RPC_URL}` : literal(rpcUrl)}

services:
${services.map((service, index) => serviceText(service, index, termsOf)).join('\n')}
      # GET /docs/*: free

# An offer sells a voucher, whose key spends credits in place of paying for each call.
# offers:
#   bundle: { price: ${units === 0n ? '$1' : formatMoney(units * 1000n, asset)}, credits: 1000 }
`
  if (Buffer.byteLength(text) > maxFileSize) {
    throw new InputError('its routes make a config of more than 1MB: remove some paths, and cover them with /* later')
  }
  return { text, services, notes }
}

function serviceText(service: StarterService, index: number, termsOf: (route: StarterRoute) => string): string {
  const routes = service.routes.map((route) => {
    const key = `${route.pattern.method} ${route.pattern.path}`
    return `      ${/^[\w /:.*%-]*[\w/*]$/.test(key) ? key : JSON.stringify(key)}: ${termsOf(route)}`
  })
  return [
    `  api${index > 0 ? `-${index + 1}` : ''}:`,
    `    upstream: ${literal(service.upstream)}`,
    ...(service.description ? [`    description: ${literal(service.description)}`] : []),
    '    # The most specific route wins. A call that matches none is not forwarded.',
    '    routes:',
    ...routes,
  ].join('\n')
}

function usdcOn(network: string): Asset {
  const asset = new Map(Object.entries(usdcByNetwork)).get(network)
  if (asset) return asset
  throw new InputError(
    `--network: pass one of ${Object.keys(usdcByNetwork).join(', ')}. ` +
      'For any other, leave the flag out, then write the chain and its asset in the file.',
  )
}

function unitsOf(typed: string, asset: Asset): bigint {
  const parsed = price.safeParse(typed)
  try {
    if (!parsed.success) throw new InputError(parsed.error.issues[0]?.message)
    return parsed.data === 'free' ? 0n : toUnits(parsed.data, asset)
  } catch (error) {
    if (!(error instanceof InputError)) throw error
    const shell = typed.includes('$') ? '' : '. In a shell, put a $ inside single quotes'
    throw new InputError(`--price ${JSON.stringify(typed)}: ${error.message}${shell}`)
  }
}

/** The value is not repeated, since it may be a secret. */
function check<T>(flag: string, schema: z.ZodType<T>, typed: string): T {
  const parsed = schema.safeParse(typed)
  if (parsed.success) return parsed.data
  const [issue] = parsed.error.issues
  throw new InputError(`${flag}: ${(issue?.code === 'invalid_union' ? issue.errors[0]?.[0] : issue)?.message}`)
}

/** A scalar that every reader of YAML takes for this text, and that reads nothing from the environment. */
function literal(typed: string): string {
  const text = typed.trim().replaceAll('${', () => '$${')
  const plain = /^[\w$./:-]+$/.test(text) && stringify(text, { lineWidth: 0 }) === `${text}\n`
  return plain ? text : JSON.stringify(text)
}
