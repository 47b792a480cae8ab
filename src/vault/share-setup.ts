import { z } from 'zod'
import type { Address } from '../values/address.js'
import type { Token } from '../values/network.js'
import { InputError } from '../values/problem.js'
import type { Connection } from './connection.js'

/** The `shares` of a template. */
export const shareTemplate = z.strictObject({})

/** Deploys the share token in exactly one transaction, for a vault that the wallet's next transaction deploys. */
export async function deployShares(
  _connection: Connection,
  _vault: { readonly address: Address; readonly name: string; readonly baseAsset: Token<Address> },
  _template: z.output<typeof shareTemplate>,
): Promise<Address> {
  throw new InputError('this version has no share token: leave out shares')
}
