import { type Address, addressPattern } from '../values/address.js'
import { InputError, Problem } from '../values/problem.js'
import { IVaultAdapter } from './artifacts.js'
import { type Outcome, type VaultContract, vaultCall } from './contract.js'
import { readAddress } from './input.js'
import { type IntegrationKind, integrationKinds } from './kinds.js'
import { plain } from './refusals.js'
import { queueOf } from './timelock.js'

export interface Integration {
  readonly kind: string
  readonly adapter: Address
  readonly state: 'enabled' | 'disabled' | 'queued'
}

export async function listIntegrations(vault: VaultContract): Promise<Integration[]> {
  const [listed, queue] = await Promise.all([vault.read('integrations'), queueOf(vault)])
  const queued = queue.flatMap(({ name, args }) => (name === 'enableIntegration' ? [args[0] as Address] : []))
  const integrations = [...new Set([...listed, ...queued])].map(async (adapter): Promise<Integration> => {
    const [kind, enabled] = await Promise.all([
      // A broken adapter must not keep its owner from seeing and disabling it.
      vault.connection.read({ ...IVaultAdapter, address: adapter, functionName: 'kind' }).catch(unknownKind),
      vault.read('isEnabled', adapter),
    ])
    return { kind: plain(kind), adapter, state: enabled ? 'enabled' : queued.includes(adapter) ? 'queued' : 'disabled' }
  })
  return Promise.all(integrations)
}

/** The adapter of a kind, or at an address. One that is queued or disabled is found too, so it can be given a policy. */
export async function adapterOf(vault: VaultContract, name: string): Promise<Integration> {
  const found = await find(vault, name)
  if (found) return found
  const detail = `Integration not enabled. The owner enables it with: scrip vault integration enable ${plain(name)}`
  throw new Problem(409, 'integration_not_enabled', detail)
}

export function integrationsOf(vault: VaultContract) {
  async function deploy(name: string, settings: Readonly<Record<string, string>>): Promise<Address> {
    const kind = kindOf(name)
    const unknown = Object.keys(settings).find((key) => !Object.hasOwn(kind.settings, key))
    if (unknown !== undefined) {
      const known = Object.keys(kind.settings).join(', ') || 'none'
      throw new InputError(`${kind.kind} has no setting ${JSON.stringify(unknown)}: it takes ${known}`)
    }
    // A call that only the owner can make refuses anyone else before they pay for a deployment.
    await vault.connection.simulate({ to: vault.address, data: vaultCall('disableIntegration', vault.address) })
    return kind.deploy(vault, settings)
  }
  return {
    list: () => listIntegrations(vault),
    /** Takes a kind, whose adapter is deployed unless the vault has one, or the address of an adapter of your own. */
    async enable(
      name: string,
      settings: Readonly<Record<string, string>> = {},
    ): Promise<Outcome & { adapter: Address }> {
      const found = await find(vault, name)
      const named = addressPattern.test(name)
      if ((found || named) && Object.keys(settings).length > 0) {
        throw new InputError(
          `the adapter of ${name} is deployed already: leave out its settings, or write it off first`,
        )
      }
      const adapter = found?.adapter ?? (named ? readAddress('adapter', name) : await deploy(name, settings))
      const calls = found?.state === 'enabled' ? [] : [vaultCall('enableIntegration', adapter)]
      return { adapter, ...(await vault.change(calls)) }
    },
    /** Its positions are still valued. */
    disable: async (name: string) =>
      vault.change([vaultCall('disableIntegration', (await adapterOf(vault, name)).adapter)]),
    /** Stops valuing its positions too. */
    writeOff: async (name: string) =>
      vault.change([vaultCall('writeOffIntegration', (await adapterOf(vault, name)).adapter)]),
  }
}

function kindOf(name: string): IntegrationKind {
  const found = integrationKinds.find(({ kind }) => kind === name.toLowerCase())
  if (found) return found
  const known = [...integrationKinds.map(({ kind }) => kind), "an adapter's address"].join(', ')
  throw new InputError(`there is no integration ${JSON.stringify(name)}: name one of ${known}`)
}

async function find(vault: VaultContract, name: string): Promise<Integration | undefined> {
  const wanted = name.toLowerCase()
  const all = (await listIntegrations(vault)).filter(({ kind, adapter }) =>
    [kind, adapter.toLowerCase()].includes(wanted),
  )
  const enabled = all.filter(({ state }) => state === 'enabled')
  const [found, other] = enabled.length > 0 ? enabled : all
  if (found && other) throw new InputError(`both ${found.adapter} and ${other.adapter} are ${name}: give the address`)
  return found
}

function unknownKind(error: unknown): string {
  if (error instanceof Problem && error.code === 'reverted') return 'unknown'
  throw error
}
