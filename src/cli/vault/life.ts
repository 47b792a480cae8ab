import { createReadStream } from 'node:fs'
import { buffer } from 'node:stream/consumers'
import { formatMoney } from '../../values/money.js'
import { InputError, messageOf } from '../../values/problem.js'
import { deployVault } from '../../vault/create.js'
import type { Withdrawal } from '../../vault/policy.js'
import { checkTemplate, mostTemplateBytes, parseTemplate, type VaultTemplate } from '../../vault/template.js'
import { print } from '../output.js'
import type { VaultOptions } from './command.js'
import { chosenVault, openConnection, setActive } from './environment.js'
import { describeVault, printOutcome } from './text.js'

interface CreateOptions extends VaultOptions {
  readonly name?: string
  readonly baseAsset?: string
  readonly asset?: string[]
  readonly payee?: string[]
  readonly timelock?: string
  readonly shares?: string
}

export async function create(file: string | undefined, options: CreateOptions): Promise<void> {
  const { name, baseAsset, asset: assets, payee: payees, timelock } = options
  if (file === undefined && name === undefined) throw new InputError('A vault needs a name: give --name, or a template')
  const flags = Object.entries({ name, baseAsset, assets, payees, timelock }).filter(([, value]) => value !== undefined)
  const template: { shares?: object } = {
    ...(file === undefined ? {} : await readTemplate(file)),
    ...Object.fromEntries(flags),
  }
  if (options.shares !== undefined) template.shares = { ...template.shares, symbol: options.shares }
  checkTemplate(template)
  const vault = await deployVault(await openConnection('write'), template as VaultTemplate)
  const { address, connection } = vault
  const lines = [
    `Vault ${address} on ${connection.network}`,
    `Fund it by sending ${vault.baseAsset.symbol} to that address, and choose it with: scrip vault set ${address}`,
  ]
  const { network, account } = connection
  const result = { address, network, owner: account.address, baseAsset: vault.baseAsset, shares: vault.shares ?? null }
  print(options, result, lines.join('\n'))
}

export async function set(typed: string, options: VaultOptions): Promise<void> {
  const vault = await chosenVault({ vault: typed }, 'read')
  await setActive(vault)
  const { address, network } = vault
  print(options, { address, network }, `On ${network}, scrip vault now uses ${address}.`)
}

export async function view(options: VaultOptions): Promise<void> {
  const state = await (await chosenVault(options, 'read')).view()
  print(options, state, describeVault(state))
}

export async function pause(options: VaultOptions): Promise<void> {
  printOutcome(options, await (await chosenVault(options)).pause(), 'Paused. No reserved payment can be collected.')
}

export async function unpause(options: VaultOptions): Promise<void> {
  printOutcome(options, await (await chosenVault(options)).unpause(), 'Unpaused.')
}

export async function withdraw(amount: string, options: VaultOptions & Withdrawal): Promise<void> {
  const sent = await (await chosenVault(options)).withdraw(amount, options)
  print(options, sent, `Sent ${formatMoney(sent.amount, sent.token)} to ${sent.to}.\nTransaction ${sent.transaction}`)
}

export async function transfer(to: string, options: VaultOptions): Promise<void> {
  const outcome = await (await chosenVault(options)).transferOwnership(to)
  printOutcome(options, outcome, 'Offered. The new owner takes it with: scrip vault owner accept')
}

export async function keep(options: VaultOptions): Promise<void> {
  printOutcome(options, await (await chosenVault(options)).transferOwnership(null), 'The vault is offered to nobody.')
}

export async function accept(options: VaultOptions): Promise<void> {
  printOutcome(options, await (await chosenVault(options)).acceptOwnership(), 'The vault is yours.')
}

async function readTemplate(file: string): Promise<object> {
  const source = file === '-' ? createReadStream('', { fd: 0, end: mostTemplateBytes }) : undefined
  try {
    return parseTemplate(await buffer(source ?? createReadStream(file, { end: mostTemplateBytes })))
  } catch (error) {
    const remedy = error instanceof InputError ? '' : '. Give the path of a JSON template'
    throw new InputError(`${file}: ${messageOf(error)}${remedy}`)
  }
}
