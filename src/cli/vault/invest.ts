import { formatMoney } from '../../values/money.js'
import { formatTime, table } from '../buyer/text.js'
import { print } from '../output.js'
import type { VaultOptions } from './command.js'
import { chosenVault } from './environment.js'

type Options = VaultOptions & { readonly to?: string; readonly queue?: boolean }

export async function subscribe(amount: string, options: Options): Promise<void> {
  const { invest, baseAsset } = await chosenVault(options)
  const result = await invest.subscribe(amount, options)
  const bought = `${formatMoney(result.shares, result.token)} for ${formatMoney(result.assets, baseAsset)}`
  print(options, result, `Bought ${bought}.\nTransaction ${result.transaction}`)
}

export async function redeem(amount: string, options: Options): Promise<void> {
  const { invest, baseAsset } = await chosenVault(options)
  const result = await invest.redeem(amount, options)
  const shares = formatMoney(result.shares, result.token)
  const done = result.readyAt
    ? `Queued ${shares} until ${formatTime(result.readyAt)}.\nThen run: scrip vault manage fulfill, and scrip vault invest claim`
    : `Redeemed ${shares} for ${formatMoney(result.assets, baseAsset)}.`
  print(options, result, `${done}\nTransaction ${result.transaction}`)
}

export async function cancel(options: Options): Promise<void> {
  const result = await (await chosenVault(options)).invest.cancel()
  print(options, result, `Cancelled.\nTransaction ${result.transaction}`)
}

export async function claim(options: Options): Promise<void> {
  const { invest, baseAsset } = await chosenVault(options)
  const result = await invest.claim(options)
  print(options, result, `Collected ${formatMoney(result.assets, baseAsset)}.\nTransaction ${result.transaction}`)
}

export async function view(holder: string | undefined, options: Options): Promise<void> {
  const { invest, baseAsset } = await chosenVault(options, holder === undefined ? 'write' : 'read')
  const held = await invest.holding(holder)
  const shares = (units: bigint) => formatMoney(units, held.token)
  const rows = [
    ['Holder', `${held.holder}${held.frozen ? ', FROZEN' : ''}`],
    ['Shares', shares(held.shares)],
    ['Value', held.value === null ? 'unknown: a price is missing or stale' : formatMoney(held.value, baseAsset)],
    ['Free', shares(held.free)],
    ['Locked up', shares(held.locked)],
    ['Queued', `${shares(held.queued)}${held.readyAt ? `, until ${formatTime(held.readyAt)}` : ''}`],
    ['To claim', formatMoney(held.claimable, baseAsset)],
  ]
  print(options, held, table(rows))
}
