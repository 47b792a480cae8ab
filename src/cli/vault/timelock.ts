import { print } from '../output.js'
import type { VaultOptions } from './command.js'
import { chosenVault } from './environment.js'
import { describeQueue, describeTimelock, printOutcome } from './text.js'

export async function set(span: string, options: VaultOptions): Promise<void> {
  const vault = await chosenVault(options)
  const outcome = await vault.timelock.set(span)
  const timelock = await vault.contract.read('timelock')
  printOutcome(options, outcome, `The timelock is ${describeTimelock(timelock)}.`, { timelock })
}

export async function view(options: VaultOptions): Promise<void> {
  const vault = await chosenVault(options, 'read')
  const [timelock, queue] = await Promise.all([vault.contract.read('timelock'), vault.timelock.queue()])
  print(options, { timelock, queue }, `The timelock is ${describeTimelock(timelock)}.\n${describeQueue(queue)}`)
}

export async function apply(id: string | undefined, options: VaultOptions): Promise<void> {
  printOutcome(options, await (await chosenVault(options)).timelock.apply(id), 'Applied.')
}

export async function cancel(id: string | undefined, options: VaultOptions): Promise<void> {
  printOutcome(options, await (await chosenVault(options)).timelock.cancel(id), 'Cancelled.')
}
