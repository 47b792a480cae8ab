import { InputError } from '../values/problem.js'
import { itemsOf, type Members, membersOf, summaryOf, textOf } from './openapi-values.js'

const methods = ['get', 'put', 'post', 'delete', 'options', 'head', 'patch', 'trace', 'query']
const anyMethod = 'x-amazon-apigateway-any-method'
const mostHops = 32

export interface Operation {
  /** Upper case, or `ANY`. */
  readonly method: string
  readonly template: string
  /** The parameter that takes the rest of the path, if one says so. */
  readonly wildcard: string | undefined
  /** A URL, which may be relative or empty. */
  readonly server: string
  readonly description: string | undefined
  readonly payment: unknown
}

/** What a description in OpenAPI 3 or Swagger 2 says can be called. `note` is told what could not be followed. */
export function readOperations(source: unknown, note: (text: string) => void) {
  const root = membersOf(source)
  const swagger = /^2(\.0)?$/.test(textOf(root.swagger))
  if (!swagger && !/^3(\.|$)/.test(textOf(root.openapi))) {
    throw new InputError('it has no line such as openapi: 3.1.0 or swagger: "2.0": pass an API description in either')
  }
  const server = swagger ? swaggerServer(root) : (serverIn(root) ?? '')
  const operations: Operation[] = []
  for (const [template, value] of Object.entries(membersOf(root.paths))) {
    if (template.startsWith('x-')) continue
    const item = follow(root, value, (reason) => note(`Left out ${template}: ${reason}.`))
    const parameters = itemsOf(item.parameters).map(membersOf)
    const wildcard = textOf(parameters.find((each) => each['x-wildcard'])?.name) || undefined
    for (const [key, member] of Object.entries(item)) {
      if (key !== anyMethod && !methods.includes(key.toLowerCase())) continue
      const method = key === anyMethod ? 'ANY' : key.toUpperCase()
      const operation = follow(root, member, (reason) => note(`Check ${method} ${template}: ${reason}.`))
      operations.push({
        method,
        template,
        wildcard,
        server: serverIn(operation) ?? serverIn(item) ?? server,
        description: summaryOf(operation.summary, operation.description, item.summary, item.description),
        payment: operation['x-payment-info'] ?? item['x-payment-info'],
      })
    }
  }
  const info = membersOf(root.info)
  return { server, description: summaryOf(info.title, info.description), operations }
}

/** An object with what its `$ref` points to. Its own members come first. */
function follow(root: Members, value: unknown, fail: (reason: string) => void): Members {
  let found = membersOf(value)
  for (let hops = 0; found.$ref !== undefined; hops++) {
    const { $ref, ...own } = found
    const ref = textOf($ref)
    const target = hops < mostHops && ref.startsWith('#/') ? pointedTo(root, ref) : undefined
    if (target === undefined) {
      const remedy = ref.startsWith('#') ? 'leads nowhere' : 'is in another file, so bundle the files into one'
      fail(`its $ref ${ref} ${remedy}`)
      return own
    }
    found = { ...membersOf(target), ...own }
  }
  return found
}

function pointedTo(root: Members, ref: string): unknown {
  let value: unknown = root
  for (const token of ref.slice(2).split('/')) {
    const key = unescaped(token).replaceAll('~1', '/').replaceAll('~0', '~')
    value = Object.hasOwn(membersOf(value), key) ? membersOf(value)[key] : undefined
  }
  return value
}

function unescaped(token: string): string {
  try {
    return decodeURIComponent(token)
  } catch {
    return token
  }
}

/** The first server, with its variables at their defaults. */
function serverIn({ servers }: Members): string | undefined {
  const { url, variables } = membersOf(itemsOf(servers)[0])
  const filled = textOf(url).replace(/\{([^{}]*)\}/g, (whole, name: string) => {
    const { default: value } = membersOf(membersOf(variables)[name])
    return value === undefined ? whole : textOf(value)
  })
  return filled || undefined
}

function swaggerServer({ schemes, host, basePath }: Members): string {
  const listed = itemsOf(schemes).map(textOf)
  const scheme = listed.includes('http') && !listed.includes('https') ? 'http' : 'https'
  const name = textOf(host).replace(/\/$/, '')
  const origin = name === '' || name.includes('://') ? name : `${scheme}://${name}`
  return `${origin}/${textOf(basePath).replace(/^\/+/, '')}`
}
