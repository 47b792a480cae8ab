import { formatMoney } from '../../values/money.js'
import type { Token } from '../../values/network.js'
import type { Delegate, Outcome, QueuedChange, VaultView } from '../../vault/index.js'
import { formatSeconds, formatTime, table } from '../buyer/text.js'
import { print } from '../output.js'
import type { VaultOptions } from './command.js'

/** Prints `done`, unless the change has to wait. `more` joins the JSON, and `notes` the text. */
export function printOutcome(options: VaultOptions, outcome: Outcome, done: string, more = {}, notes: string[] = []) {
  const { transaction, queued } = outcome
  const waits = queued.map(({ id, readyAt }) => `Queued ${id.slice(0, 10)} until ${formatTime(readyAt)}.`)
  const lines = waits.length > 0 ? [...waits, 'Then run: scrip vault timelock apply'] : [done]
  const text = transaction ? [...lines, `Transaction ${transaction}`] : ['Nothing to change.']
  print(options, { ...outcome, ...more }, [...text, ...notes].join('\n'))
}

export function describeVault(view: VaultView): string {
  const money = (units: bigint) => formatMoney(units, view.baseAsset)
  const facts = table([
    ['Vault', `${view.name}, ${view.address} on ${view.network}${view.paused ? ', PAUSED' : ''}`],
    ['Owner', `${view.owner}${view.pendingOwner ? `, offered to ${view.pendingOwner}` : ''}`],
    ['Value', view.value === null ? 'unknown: a price is missing or stale' : money(view.value)],
    ['Available', `${money(view.available)}, and ${money(view.reserved)} reserved`],
    ['Timelock', describeTimelock(view.timelock)],
    ['Shares', view.shares ?? 'none'],
    ['Integrations', view.integrations.map(({ kind, state }) => `${kind} (${state})`).join(', ') || 'none'],
  ])
  const assets = view.assets.map((asset) => [
    asset.address,
    formatMoney(asset.balance, asset),
    asset.feed ?? '',
    asset.allowed ? '' : 'removed',
  ])
  return [
    facts,
    table([['ASSET', 'BALANCE', 'FEED', ''], ...assets]),
    describePayees(view),
    describeDelegates(view.delegates, view.baseAsset),
    describeQueue(view.queue),
  ].join('\n\n')
}

export function describeTimelock(seconds: number): string {
  return seconds === 0 ? 'none' : formatSeconds(seconds)
}

export function describePayees({ anyPayee, payees }: Pick<VaultView, 'anyPayee' | 'payees'>): string {
  if (anyPayee) return 'Anyone may be paid.'
  return payees.length === 0 ? 'Nobody may be paid.' : ['PAYEE', ...payees].join('\n')
}

export function describeDelegates(delegates: readonly Delegate[], base: Token): string {
  if (delegates.length === 0) return 'No delegates.'
  const rows = delegates.map(({ address, perPeriod, period, perPayment, left, expiresAt, pays, permissions }) => [
    address,
    `${formatMoney(perPeriod, base)} in any ${formatSeconds(period)}`,
    formatMoney(perPayment, base),
    formatMoney(left, base),
    expiresAt?.getTime() ? formatTime(expiresAt) : 'never',
    [...(pays ? ['pay'] : []), ...Object.entries(permissions).map(([kind, names]) => `${kind}: ${names}`)].join('; '),
  ])
  return table([['DELEGATE', 'LIMIT', 'PER PAYMENT', 'LEFT', 'EXPIRES', 'MAY'], ...rows])
}

export function describeQueue(queue: readonly QueuedChange[]): string {
  if (queue.length === 0) return 'Nothing is queued.'
  const spell = (value: unknown): string =>
    typeof value === 'object' && value !== null
      ? Object.entries(value)
          .map(([name, each]) => `${name}=${each}`)
          .join(' ')
      : String(value)
  // Not in a table, whose cells are cut short: whoever reviews a change needs all of it.
  const describe = ({ id, state, readyAt, name, args }: QueuedChange) =>
    `${id.slice(0, 10)}  ${state.padEnd(7)}  ${formatTime(readyAt)}  ${name} ${args.map(spell).join(' ')}`
  return ['QUEUED      STATE    READY AT              CHANGE', ...queue.map(describe)].join('\n')
}
