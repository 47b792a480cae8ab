import { z } from 'zod'
import { formatMoney } from '../../values/money.js'
import { InputError, Problem } from '../../values/problem.js'
import { readAddress } from '../../vault/input.js'
import { sendStipend } from '../../vault/stipend.js'
import { readUnits } from '../../vault/tokens.js'
import { print } from '../output.js'
import type { VaultOptions } from './command.js'
import { chosenVault } from './environment.js'
import { describeDelegates, printOutcome } from './text.js'

interface GrantOptions extends VaultOptions {
  readonly spend?: string
  readonly per?: string
  readonly perPayment?: string
  readonly pay?: boolean
  readonly expires?: string
  readonly integration?: string
  readonly gas?: string
}

const nativeCoin = { address: '', symbol: 'ETH', decimals: 18 }

export async function grant(typed: string, names: string[], options: GrantOptions): Promise<void> {
  const delegate = readAddress('delegate', typed)
  const { spend, per, perPayment, pay: pays } = options
  if (options.integration !== undefined && names.length === 0) {
    throw new InputError('--integration needs permissions after the address: see scrip vault integration list')
  }
  const permissions = readPermissions(names, options)
  const expires = readExpires(options.expires)
  const asked = options.gas === undefined ? undefined : readUnits('--gas', options.gas, nativeCoin)
  const vault = await chosenVault(options)
  const isNew = !(await vault.contract.read('delegates')).includes(delegate)
  const outcome = await vault.delegates.grant(delegate, { spend, per, perPayment, pays, expires, permissions })

  const notes: string[] = []
  // An owner who reins in a rogue delegate must not be made to send it more.
  const wanted = asked ?? (isNew ? undefined : 0n)
  const stipend = await sendStipend(vault.contract.connection, delegate, wanted).catch((error: unknown) => {
    if (!(error instanceof Problem) || !outcome.transaction) throw error
    process.stderr.write(`The grant stands, but the delegate may have got no gas. ${error.message}\n`)
    return 0n
  })
  if (stipend > 0n) notes.push(`Sent it ${formatMoney(stipend, nativeCoin)} for gas, from your wallet.`)
  const held = (await vault.delegates.list()).filter(({ address }) => address === delegate)
  const more = { delegate: held[0] ?? null, stipend }
  printOutcome(options, outcome, describeDelegates(held, vault.baseAsset), more, notes)
}

export async function revoke(delegate: string, names: string[], options: GrantOptions): Promise<void> {
  const permissions = readPermissions(names, options)
  const outcome = await (await chosenVault(options)).delegates.revoke(delegate, permissions)
  const left = permissions
    ? 'It keeps its other permissions, and any right to pay.'
    : 'What it had reserved cannot be collected.'
  printOutcome(options, outcome, `Revoked. ${left}`)
}

export async function list(options: VaultOptions): Promise<void> {
  const vault = await chosenVault(options, 'read')
  const delegates = await vault.delegates.list()
  print(options, { delegates }, describeDelegates(delegates, vault.baseAsset))
}

function readPermissions(names: string[], { integration }: GrantOptions): Record<string, string[]> | undefined {
  if (integration !== undefined) return { [integration]: names }
  if (names.length === 0) return undefined
  throw new InputError(`${JSON.stringify(names[0])} is read as a permission: say what it is for with --integration`)
}

function readExpires(typed: string | undefined): Date | string | undefined {
  if (typed === undefined || !/^\d{4}-/.test(typed)) return typed
  if (z.union([z.iso.date(), z.iso.datetime({ offset: true })]).safeParse(typed).success) return new Date(typed)
  throw new InputError(`--expires ${JSON.stringify(typed)}: write a time with its zone, such as 2030-01-31T00:00:00Z`)
}
