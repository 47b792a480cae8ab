import { formatMoney } from '../../values/money.js'
import type { ShareTerms } from '../../vault/index.js'
import { formatLimit } from '../../vault/module-input.js'
import { table } from '../buyer/text.js'
import { print } from '../output.js'
import type { VaultOptions } from './command.js'
import { chosenVault } from './environment.js'
import { describeTimelock as describeWait, printOutcome } from './text.js'

export async function price(options: VaultOptions): Promise<void> {
  const { manage, baseAsset } = await chosenVault(options, 'read')
  const state = await manage.price()
  const rows = [
    ['Price', formatMoney(state.price, baseAsset)],
    ['High-water mark', formatMoney(state.highWaterMark, baseAsset)],
    ['Net value', formatMoney(state.value, baseAsset)],
    ['Shares', formatMoney(state.supply, state.token)],
    ['Fees due', formatMoney(state.feesDue, state.token)],
    ['Queued', formatMoney(state.queued, state.token)],
  ]
  print(options, state, table(rows))
}

export async function fulfill(options: VaultOptions): Promise<void> {
  const { manage, baseAsset } = await chosenVault(options)
  const result = await manage.fulfill()
  const lines = [
    result.transaction ? `Paid ${formatMoney(result.paid, baseAsset)}, for its holders to claim.` : 'Nothing to pay.',
    ...(result.queued > 0n ? ['Others wait for their notice, for cash, or for another run of this.'] : []),
    ...(result.transaction ? [`Transaction ${result.transaction}`] : []),
  ]
  print(options, result, lines.join('\n'))
}

export async function collectFees(options: VaultOptions): Promise<void> {
  const result = await (await chosenVault(options)).manage.collectFees()
  print(options, result, `Minted ${formatMoney(result.shares, result.token)}.\nTransaction ${result.transaction}`)
}

export async function terms(options: VaultOptions & ShareTerms): Promise<void> {
  const { vault: _vault, json: _json, ...changes } = options
  const changing = Object.keys(changes).length > 0
  const { manage, baseAsset } = await chosenVault(options, changing ? 'write' : 'read')
  const outcome = changing ? await manage.setTerms(changes) : undefined
  const now = await manage.terms()
  const text = table([
    ['Lock-up', describeWait(now.lockUp)],
    ['Notice', describeWait(now.notice)],
    ['Fees', `${now.managementBps} bps a year, and ${now.performanceBps} bps of gains`],
    ['Fees go to', now.feeTo],
    ['Cap', formatLimit(now.cap, baseAsset)],
    ['Minimum', formatMoney(now.minimum, baseAsset)],
    ['Powers', now.powers.join(', ') || 'none'],
  ])
  if (outcome) printOutcome(options, outcome, text, now)
  else print(options, now, text)
}

export async function freeze(holder: string, options: VaultOptions): Promise<void> {
  printOutcome(options, await (await chosenVault(options)).manage.freeze(holder), 'Frozen.')
}

export async function unfreeze(holder: string, options: VaultOptions): Promise<void> {
  printOutcome(options, await (await chosenVault(options)).manage.unfreeze(holder), 'Thawed.')
}

export async function issue(to: string, shares: string, options: VaultOptions): Promise<void> {
  printOutcome(options, await (await chosenVault(options)).manage.issue(to, shares), 'Issued.')
}

export async function burn(holder: string, shares: string, options: VaultOptions): Promise<void> {
  printOutcome(options, await (await chosenVault(options)).manage.burn(holder, shares), 'Burned.')
}

export async function force(holder: string, to: string, shares: string, options: VaultOptions): Promise<void> {
  printOutcome(options, await (await chosenVault(options)).manage.forceTransfer(holder, to, shares), 'Moved.')
}
