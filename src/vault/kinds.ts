import type { Address } from '../values/address.js'
import type { VaultContract } from './contract.js'

/** An integration that Scrip can deploy. */
export interface IntegrationKind {
  /** What its adapter's `kind()` returns. */
  readonly kind: string
  readonly description: string
  /** The bit of each permission, by name. */
  readonly permissions: Readonly<Record<string, bigint>>
  /** What `deploy` takes, each with a line of help. */
  readonly settings: Readonly<Record<string, string>>
  /** Deploys an adapter for the vault. No setting is unknown, but any may be missing. */
  deploy(vault: VaultContract, settings: Readonly<Record<string, string>>): Promise<Address>
}

export const integrationKinds: readonly IntegrationKind[] = []

/** The bits that the share token asks `isPermitted` about, by name. */
export const sharePermissions: Readonly<Record<string, bigint>> = {}
