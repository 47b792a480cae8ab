import { existsSync } from 'node:fs'
import { relative, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { createBuyer, type Receipt, receiptOf } from '../../client/index.js'
import type { Config } from '../../config/config.js'
import { formatMoney } from '../../values/money.js'
import { localNetwork, usdcByNetwork } from '../../values/network.js'

/** Really buys from the demo API, once per call and once by voucher, and tells what happened. */
export async function tour(url: string, key: string, funds: bigint) {
  const buyer = createBuyer({ key, maxPerCall: inUsdc(funds) })
  const called = await buyer.fetch(`${url}/forecast/oslo`)
  const call = { status: called.status, body: (await called.text()).trim(), receipt: receiptOf(called) }
  const { voucher, receipt, fetch } = await buyer.accept(url, 'starter')
  const used = await fetch(`${url}/forecast/lima`)
  const voucherCall = { status: used.status, body: (await used.text()).trim(), receipt: receiptOf(used) }
  const text = [
    'A call, paid with x402',
    `  GET /forecast/oslo  ${call.status} ${call.body}`,
    `  receipt  ${paid(call.receipt)}`,
    '',
    'A voucher, and a call with its key',
    `  POST /scrip/v1/offers/starter/accept  ${voucher.id}, ${voucher.credits} credits`,
    `  receipt  ${paid(receipt)}`,
    `  GET /forecast/lima  ${voucherCall.status} ${voucherCall.body}`,
    `  receipt  ${voucherCall.receipt?.creditsCharged} credit charged, ${voucherCall.receipt?.creditsRemaining} left`,
    '',
  ]
  return { data: { call, purchase: { voucher, receipt }, voucherCall }, text }
}

function paid(receipt: Receipt | undefined): string {
  return `${inUsdc(receipt?.amount ?? 0n)} in transaction ${receipt?.transaction}`
}

export function inUsdc(units: bigint): string {
  return formatMoney(units, usdcByNetwork[localNetwork])
}

/** `scrip call` pays no more than this unless it is told to. */
const usualMax = 1_000_000n

/** Commands that work as they stand, in another terminal in the same folder. */
export function suggestions(url: string, { services, offers }: Config, buyerKey: string): string[] {
  const scrip = commandName()
  const routes = services.flatMap(({ name, routes }) =>
    routes.map((route) => ({ ...route, offer: offers.find((offer) => offer.services?.includes(name) ?? true) })),
  )
  const route =
    routes.find(({ prices }) => prices.length > 0) ??
    routes.find(({ credits, offer }) => credits && offer) ??
    routes.find(({ credits }) => !credits)
  const offer = route?.offer ?? offers[0]
  const buy = offer ? [`${scrip} buy ${url} ${offer.id}`, `${scrip} vouchers ${url}`] : []
  const lines = (...commands: string[]) => [
    'Try it in another terminal:',
    ...[`export SCRIP_KEY=${buyerKey}`, ...commands].map((command) => `  ${command}`),
  ]
  if (!route) return lines(`curl ${url}/scrip/v1/offers`, ...buy)

  const { method, path } = route.pattern
  const price = route.prices[0]?.amount
  const flag = ['GET', 'ANY'].includes(method) ? '' : `-X ${method} `
  const target = quoted(url + examplePath(path))
  const max = price !== undefined && price > usualMax ? `--max ${quoted(inUsdc(price))} ` : ''
  // With -X HEAD, curl would wait for a body.
  const curl = `curl ${method === 'HEAD' ? '-I ' : `-i ${flag}`}${target}`
  const call = `${scrip} call ${max}${flag}${target}`
  return price === undefined ? lines(curl, ...buy, call) : lines(curl, call, ...buy)
}

function examplePath(pattern: string): string {
  return pattern
    .replace(/:city$/, 'paris')
    .replace(/(?<=\/)[:{][^/]*/g, '1')
    .replace(/\*$/, '')
}

/** In a clone, `scrip` is not on the path, and `npx scrip` would look for a package of that name. */
function commandName(): string {
  const main = relative(process.cwd(), fileURLToPath(new URL('../main.js', import.meta.url)))
  if (existsSync('node_modules/.bin/scrip')) return 'npx scrip'
  return main.split(sep).includes('node_modules') ? 'scrip' : `node ${quoted(main)}`
}

function quoted(word: string): string {
  return /^[\w./:@%-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`
}
