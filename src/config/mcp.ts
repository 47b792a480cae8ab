import { z } from 'zod'
import { formatMoney, type Money } from '../values/money.js'
import type { Price } from '../values/network.js'
import type { Market } from './chains.js'
import type { Draft } from './draft.js'
import { readPrices, type TypedPrice } from './prices.js'
import type { Path } from './tree.js'

export const mcpKinds = ['tools', 'resources', 'prompts'] as const

/** A service that is an MCP server. Its endpoint is the service's `mount`. */
export interface McpConfig {
  /** The program and its arguments, when the server is spoken to on stdio. */
  readonly command: readonly string[] | undefined
  readonly env: Readonly<Record<string, string>>
  readonly oauth: boolean
  readonly items: readonly McpItemConfig[]
}

/** With no prices or credits, it is free. */
export interface McpItemConfig {
  readonly kind: (typeof mcpKinds)[number]
  /** A name, a URI or a URI template. */
  readonly name: string
  readonly description: string | undefined
  readonly prices: readonly Price[]
  /** The same, as people write it. */
  readonly price: string | readonly string[] | { readonly min: string; readonly max: string } | undefined
  readonly credits: { readonly min: bigint; readonly max: bigint } | undefined
}

interface TypedItem extends Partial<Pick<McpItemConfig, 'description' | 'credits'>> {
  readonly price?: TypedPrice | undefined
}

export const mcpName = z.string().regex(/^[^\s\p{C}]{1,500}$/u, {
  error: 'write the name as the server lists it, with no spaces',
})

export const mcpUri = z.string().regex(/^(?=.{1,500}$)[A-Za-z][\w+.-]*:([^\s{}]|\{[^\s{}]+\})+$/, {
  error: 'write a URI such as weather://today, or a template such as weather://city/{name}',
})

/** Notes what does not fit the kind of service at `path`. */
export function checkKind(draft: Draft, path: Path): void {
  const has = (key: string) => draft.has([...path, key])
  const refuse = (key: string, remedy: string) => has(key) && draft.faultOfKey([...path, key], remedy)
  const require = (key: string, remedy: string) => has(key) || draft.faultOfKey([...path, key], remedy)
  if (draft.keys(path).length === 0) return
  if (!isMcp(draft, path)) {
    for (const key of ['command', 'env', 'oauth'])
      refuse(key, 'it is for an MCP server: list its tools, resources or prompts')
    if (has('command')) return
    require('upstream', 'write the URL that calls are forwarded to, such as http://127.0.0.1:3000')
    require('routes', 'list what is sold under routes, such as GET /forecast/:city: $0.001')
    return
  }
  for (const key of ['routes', 'direct']) refuse(key, 'an MCP server has none: move it to a service of its own')
  if (has('command')) {
    for (const key of ['upstream', 'headers']) refuse(key, 'it is for a server on HTTP: remove it, or remove command')
  } else {
    require('upstream', "write the server's URL, such as http://127.0.0.1:3002/mcp, or a command that starts it")
    refuse('env', 'it is for a command: remove it, or use headers')
  }
}

export function isMcp(draft: Draft, path: Path): boolean {
  return mcpKinds.some((kind) => draft.has([...path, kind]))
}

export function readMcpItems(
  draft: Draft,
  service: Path,
  schema: z.ZodType<TypedItem>,
  market: Market,
): McpItemConfig[] {
  return mcpKinds.flatMap((kind) =>
    draft.keys([...service, kind]).flatMap((name) => {
      const path = [...service, kind, name]
      const typed = draft.read(schema, path)
      if (!typed) return []
      const { price, credits, description } = typed
      const pricePath = draft.has([...path, 'price']) ? [...path, 'price'] : path
      if (price === undefined && credits === undefined) {
        draft.fault(path, 'it says nothing of what a call costs: write a price, credits, or free')
      }
      if (price === 'free' && credits !== undefined) {
        draft.fault(pricePath, 'what is free takes no credits: remove credits, or remove price to take vouchers only')
      }
      const prices = readPrices(draft, pricePath, price, market)
      return { kind, name, description, prices, price: priceText(price), credits }
    }),
  )
}

function priceText(price: TypedPrice | undefined): McpItemConfig['price'] {
  if (price === undefined || price === 'free') return undefined
  if ('max' in price) return { min: moneyText(price.min), max: moneyText(price.max) }
  return price.length === 1 ? price.map(moneyText)[0] : price.map(moneyText)
}

function moneyText({ digits, scale, currency = '' }: Money): string {
  const number = formatMoney(digits, { decimals: scale, symbol: '' }).trim()
  return currency === 'USD' ? `$${number}` : `${number} ${currency}`.trim()
}
