import { existsSync } from 'node:fs'
import { relative, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { createBuyer, type Receipt, receiptOf } from '../../client/index.js'
import type { Config } from '../../config/config.js'
import { formatMoney } from '../../values/money.js'
import { localNetwork, usdcByNetwork } from '../../values/network.js'

/** Really buys from the demo API, once per call and once by voucher, and tells what happened. */
export async function tour(url: string, key: string) {
  const buyer = createBuyer({ key, maxPerCall: '$10000' })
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
  return `${formatMoney(receipt?.amount ?? 0n, usdcByNetwork[localNetwork])} in transaction ${receipt?.transaction}`
}

/** Commands that work as they stand, in another terminal in the same folder. */
export function suggestions(url: string, config: Config, buyerKey: string): string[] {
  const routes = config.services.flatMap((service) => service.routes)
  const { method = 'GET', path = '/' } = routes.find(({ prices }) => prices.length > 0)?.pattern ?? {}
  const flag = ['GET', 'ANY'].includes(method) ? '' : `-X ${method} `
  const target = `${flag}${quoted(url + path.replace(/:city$/, 'paris').replace(/\*$/, ''))}`
  const offer = config.offers[0]?.id
  const scrip = commandName()
  return [
    'Try it in another terminal:',
    `  export SCRIP_KEY=${buyerKey}`,
    `  curl -i ${target}`,
    `  ${scrip} call ${target}`,
    ...(offer ? [`  ${scrip} buy ${url} ${offer}`, `  ${scrip} vouchers ${url}`] : []),
  ]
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
