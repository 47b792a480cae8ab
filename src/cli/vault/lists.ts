import { InputError } from '../../values/problem.js'
import type { Outcome } from '../../vault/index.js'
import { integrationKinds } from '../../vault/kinds.js'
import { table } from '../buyer/text.js'
import { print } from '../output.js'
import type { VaultOptions } from './command.js'
import { chosenVault } from './environment.js'
import { describePayees, printOutcome } from './text.js'

type Removal = VaultOptions & { readonly writeOff?: boolean }

export async function allowAsset(address: string, options: VaultOptions & { feed?: string; maxAge?: string }) {
  const { feed, maxAge } = options
  printOutcome(options, await (await chosenVault(options)).assets.allow({ address, feed, maxAge }), 'Allowed.')
}

export async function removeAsset(address: string, options: Removal): Promise<void> {
  const { assets } = await chosenVault(options)
  if (options.writeOff) printOutcome(options, await assets.writeOff(address), 'Written off.')
  else printOutcome(options, await assets.remove(address), 'Removed. What the vault holds of it is still valued.')
}

export async function allow(payees: string[], options: VaultOptions): Promise<void> {
  const outcome = await (await chosenVault(options)).payees.allow(...payees)
  printOutcome(options, outcome, 'Allowed. Only listed payees are paid.')
}

export async function remove(payees: string[], options: VaultOptions): Promise<void> {
  printOutcome(options, await (await chosenVault(options)).payees.remove(...payees), 'Removed.')
}

export async function restrict(options: VaultOptions): Promise<void> {
  printOutcome(options, await (await chosenVault(options)).payees.restrict(), 'Only listed payees are paid.')
}

export async function allowAnyone(options: VaultOptions): Promise<void> {
  printOutcome(options, await (await chosenVault(options)).payees.allowAnyone(), 'Anyone may be paid.')
}

export async function listPayees(options: VaultOptions): Promise<void> {
  const { contract } = await chosenVault(options, 'read')
  const [anyPayee, payees] = await Promise.all([contract.read('anyPayee'), contract.read('payees')])
  print(options, { anyPayee, payees }, describePayees({ anyPayee, payees }))
}

export async function enable(names: string[], options: VaultOptions & { set?: string[] }): Promise<void> {
  const settings = Object.fromEntries((options.set ?? []).map(readSetting))
  if (options.set && names.length > 1) throw new InputError('--set is for one integration: enable them one at a time')
  const { integrations } = await chosenVault(options)
  const results = []
  for (const name of new Set(names)) results.push({ name, ...(await integrations.enable(name, settings)) })
  const adapters = Object.fromEntries(results.map(({ name, adapter }) => [name, adapter]))
  const notes = results.map(({ name, adapter }) => `The adapter of ${name} is ${adapter}`)
  printOutcome(options, joined(results), 'Enabled.', { adapters }, notes)
}

export async function disable(names: string[], options: Removal): Promise<void> {
  const { integrations } = await chosenVault(options)
  const results = []
  for (const name of new Set(names)) results.push(await integrations[options.writeOff ? 'writeOff' : 'disable'](name))
  printOutcome(options, joined(results), options.writeOff ? 'Written off.' : 'Disabled.')
}

export async function listIntegrations(options: VaultOptions): Promise<void> {
  const integrations = await (await chosenVault(options, 'read')).integrations.list()
  const rows = integrations.map(({ kind, state, adapter }) => [kind, state, adapter])
  const kinds = integrationKinds.flatMap(({ kind, description, permissions, settings }) => [
    `\n${kind}: ${description}`,
    `  permissions: ${Object.keys(permissions).join(', ')}`,
    ...Object.entries(settings).map(([name, help]) => `  --set ${name}=...  ${help}`),
  ])
  const held = rows.length > 0 ? table([['INTEGRATION', 'STATE', 'ADAPTER'], ...rows]) : 'No integrations.'
  print(options, { integrations }, [held, ...kinds].join('\n'))
}

function readSetting(typed: string): [string, string] {
  const [, name, value] = /^([^=]+)=(.*)$/s.exec(typed) ?? []
  if (name === undefined || value === undefined)
    throw new InputError(`--set ${JSON.stringify(typed)}: write name=value`)
  return [name.trim(), value.trim()]
}

function joined(outcomes: readonly Outcome[]): Outcome {
  const transaction = outcomes.findLast((outcome) => outcome.transaction)?.transaction ?? null
  return { transaction, queued: outcomes.flatMap(({ queued }) => queued) }
}
