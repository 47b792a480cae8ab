import { type Catalogue, type Entry, segmentsOf } from './entries.js'
import { termsText } from './terms-text.js'

const commonMethods = ['get', 'post', 'put', 'patch', 'delete']
const knownMethods = [...commonMethods, 'head', 'options', 'trace']

/** `/openapi.json`: OpenAPI 3.1, with MPP's `x-payment-info` on whatever has a price. */
export function openApiDocument({ origin, entries }: Catalogue) {
  const paths = new Map<string, { template: string; item: Record<string, unknown> }>()
  // OpenAPI has no wildcard and no ANY. Where routes then fall together, it shows the one that the gateway takes.
  const vagueness = ({ path, method }: Entry) => (path.endsWith('*') ? 2 : 0) + (method === 'ANY' ? 1 : 0)
  for (const entry of entries
    .filter(({ type }) => type === 'http')
    .sort((one, other) => vagueness(one) - vagueness(other))) {
    const segments = segmentsOf(entry)
    const shape = segments.map(({ text, name }) => (name ? '{}' : text)).join('/')
    const path = paths.get(shape) ?? {
      template: segments.map(({ text, name }) => (name ? `{${name}}` : text)).join('/'),
      item: { parameters: segments.flatMap(({ text, name }) => (name ? pathParameter(name, text === '*') : [])) },
    }
    const methods = entry.method === 'ANY' ? commonMethods : [entry.method.toLowerCase()]
    for (const method of methods.filter((each) => knownMethods.includes(each))) {
      path.item[method] ??= operationOf(entry, method)
      paths.set(shape, path)
    }
  }
  const services = new Map(entries.flatMap(({ service }) => (service ? [[service.name, service] as const] : [])))
  return {
    openapi: '3.1.0',
    info: { title: new URL(origin).host, version: '1' },
    servers: [{ url: origin }],
    'x-service-info': { docs: { llms: `${origin}/scrip/llms.txt` } },
    tags: [...services.values()],
    paths: Object.fromEntries([...paths.values()].map(({ template, item }) => [template, item])),
    components: {
      securitySchemes: { voucher: { type: 'http', scheme: 'bearer', description: 'The key that an offer returns.' } },
    },
  }
}

function pathParameter(name: string, isRest: boolean) {
  const rest = isRest && { description: 'The rest of the path. It may have slashes.', 'x-wildcard': true }
  return { name, in: 'path', required: true, schema: { type: 'string' }, ...rest }
}

function operationOf(entry: Entry, method: string) {
  const { description, service, credits, prices } = entry
  const offers = paymentOffers(entry)
  return {
    summary: description,
    description: termsText(entry),
    tags: service && [service.name],
    parameters: Object.entries(entry.parameters).map(([name, rule]) => ({
      name,
      in: 'query',
      required: rule.required ?? false,
      schema: { type: 'string', const: rule.locked, default: rule.default },
    })),
    ...(['post', 'put', 'patch'].includes(method) && { requestBody: { required: false, content: { '*/*': {} } } }),
    ...(credits && { security: [{ voucher: [] }, ...(prices.length > 0 ? [{}] : [])] }),
    ...(offers.length > 0 && { 'x-payment-info': { offers } }),
    responses: {
      200: { description: service ? "The service's answer" : 'The voucher and its key' },
      ...((prices.length > 0 || credits) && { 402: { description: 'Payment Required' } }),
    },
  }
}

/** Each price by its MPP method, and by each x402 scheme. */
function paymentOffers({ prices, accepts }: Entry) {
  return prices.flatMap(({ network, asset, amount, payTo, decimals, mpp }) => {
    const terms = { intent: 'charge', amount: String(amount), currency: asset, decimals, network, recipient: payTo }
    const schemes = accepts.filter((each) => each.network === network && each.asset === asset)
    return [
      ...(mpp ? [{ method: mpp, ...terms }] : []),
      ...schemes.map(({ scheme }) => ({ method: 'x402', scheme, ...terms })),
    ]
  })
}
