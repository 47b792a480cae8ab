import { formatDollars } from '../../src/client/dollars.js'
import { isPayable, type Price } from '../wallet/prices.js'
import type { Item, McpItem, Offer, Route } from './catalogue.js'

/** Code to copy, by the name of its tab. Whatever a seller or a builder wrote goes in only as a quoted value. */
export type Snippets = Readonly<Record<string, string>>

const bearer = '-H "Authorization: Bearer $VOUCHER_KEY"'
const quote = (value: unknown) => JSON.stringify(value)
const shell = (text: string) => `'${text.replaceAll("'", "'\\''")}'`
const command = (...parts: (string | false)[]) => parts.filter(Boolean).join(' \\\n  ')

/** A request that fits a route. Its parameters are left in capitals, to be filled in. */
export function sampleOf({ method, path }: Pick<Route, 'method' | 'path'>): { method: string; path: string } {
  const filled = path
    .replace(/(?<=\/)(?::([\w-]+)|\{([\w-]+)\})(?=\/|$)/g, (_all, colon, brace) => (colon ?? brace).toUpperCase())
    .replace(/\/\*(?=\/)/g, '/ANY')
    .replace(/\*$/, '')
  return { method: method === 'ANY' ? 'GET' : method, path: filled }
}

export function itemSnippets(origin: string, service: string, item: Item): Snippets {
  return 'kind' in item ? mcpSnippets(origin, service, item) : routeSnippets(origin, item)
}

export function offerSnippets(origin: string, offer: Pick<Offer, 'id' | 'prices'>): Snippets {
  const accept = `const { voucher, key } = await buyer.accept(${quote(origin)}, ${quote(offer.id)})`
  return {
    Command: `scrip buy -- ${shell(origin)} ${shell(offer.id)}`,
    fetch: [...buyerLines(offer.prices), accept, 'console.log(voucher.id, key)'].join('\n'),
  }
}

function routeSnippets(origin: string, route: Route): Snippets {
  const { method, path } = sampleOf(route)
  const url = new URL(origin + path).href
  const hasBody = ['POST', 'PUT', 'PATCH'].includes(method)
  const init = { method, ...(hasBody && { headers: { 'content-type': 'application/json' }, body: '{}' }) }
  const call = `fetch(${quote(url)}${method === 'GET' ? '' : `, ${JSON.stringify(init, null, 2)}`})`
  const verb = method === 'GET' ? '' : method === 'HEAD' ? ' -I' : ` -X ${shell(method)}`
  const body = hasBody && "-H 'Content-Type: application/json' -d '{}'"
  const cap = capOf(route.prices)
  const [setUp, payer] = cap
    ? [buyerLines(route.prices), 'buyer.']
    : route.credits
      ? [voucherLines(origin), 'voucher.']
      : route.prices.length > 0
        ? [['// This route is not priced in USDC: list its token in `assets`.', ...buyerLines([])], 'buyer.']
        : [[], '']
  return {
    // Without a voucher, curl can only show the challenge.
    curl: command(`curl -i${/[[\]{}]/.test(url) ? ' -g' : ''}${verb} ${shell(url)}`, !!route.credits && bearer, body),
    fetch: [...setUp, `const response = await ${payer}${call}`, 'console.log(await response.text())'].join('\n'),
    ...(cap && {
      Command: command(
        `scrip call ${shell(url)} --max ${shell(cap)}${method === 'GET' ? '' : ` -X ${shell(method)}`}`,
        body,
      ),
    }),
  }
}

function mcpSnippets(origin: string, service: string, { kind, name, path, prices, credits }: McpItem): Snippets {
  const url = new URL(origin + path).href
  const [method, clientMethod, params] = {
    tools: ['tools/call', 'callTool', { name, arguments: {} }],
    prompts: ['prompts/get', 'getPrompt', { name, arguments: {} }],
    resources: ['resources/read', 'readResource', { uri: name }],
  }[kind]
  const cap = capOf(prices)
  const budget = prices.some((price) => isPayable(price) && BigInt(price.amount) > 1_000_000n) ? cap : '$1'
  const byKey = !cap && credits
  const args = ['mcp', url, ...(byKey ? ['--key', 'YOUR_VOUCHER_KEY'] : ['--budget', budget, '--max', cap ?? '$1'])]
  const server = { command: 'scrip', args, ...(!byKey && { env: { SCRIP_KEY: 'YOUR_WALLET_KEY' } }) }
  return {
    MCP: JSON.stringify({ mcpServers: { [service]: server } }, null, 2),
    curl: command(
      `curl ${shell(url)}`,
      !!credits && bearer,
      "-H 'Content-Type: application/json' -H 'Accept: application/json, text/event-stream'",
      `-d ${shell(quote({ jsonrpc: '2.0', id: 1, method, params }))}`,
    ),
    SDK: [
      "import { Client } from '@modelcontextprotocol/sdk/client/index.js'",
      "import { payingTransport } from 'scrip-exchange/mcp'",
      ...(byKey ? [''] : buyerLines(prices)),
      "const client = new Client({ name: 'my-agent', version: '1.0.0' })",
      `await client.connect(payingTransport(${quote(url)}, { ${byKey ? 'key: process.env.VOUCHER_KEY' : 'buyer'} }))`,
      `console.log(await client.${clientMethod}(${quote(params)}))`,
      'await client.close()',
    ].join('\n'),
  }
}

function capOf(prices: readonly Price[]): string | undefined {
  const price = prices.find(isPayable)
  return price && formatDollars(BigInt(price.amount))
}

function buyerLines(prices: readonly Price[]): string[] {
  const cap = capOf(prices)
  return [
    "import { createBuyer } from 'scrip-exchange/client'",
    '',
    `const buyer = createBuyer({ key: process.env.SCRIP_KEY${cap ? `, maxPerCall: '${cap}'` : ''} })`,
  ]
}

function voucherLines(origin: string): string[] {
  return [
    "import { openVoucher } from 'scrip-exchange/client'",
    '',
    `const voucher = openVoucher(${quote(origin)}, process.env.VOUCHER_KEY)`,
  ]
}
