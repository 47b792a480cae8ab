import { z } from 'zod'
import type { Address } from '../values/address.js'
import type { Token } from '../values/network.js'
import { VaultShares } from './artifacts.js'
import type { Connection } from './connection.js'
import { readAddress, readSeconds, type Span } from './input.js'
import { readBps, readLimit, unlimited } from './module-input.js'
import { moduleFaults } from './module-refusals.js'
import type { TokenAmount } from './tokens.js'

/** In the order of their bits. */
export const sharePowers = ['freeze', 'issue', 'burn', 'forceTransfer'] as const

export interface ShareTerms {
  /** How long each subscription's shares can be neither moved nor redeemed. */
  readonly lockUp?: Span | undefined
  /** With any notice, shares are redeemed only by the queue. */
  readonly notice?: Span | undefined
  /** Of the vault's value, each year. At most 1,000. */
  readonly managementBps?: string | number | undefined
  /** Of the gain above the high-water mark. At most 5,000. */
  readonly performanceBps?: string | number | undefined
  readonly feeTo?: string | undefined
  /** The value past which the vault takes no subscription, or `'none'`. */
  readonly cap?: TokenAmount | undefined
  readonly minimum?: TokenAmount | undefined
}

const number = z.union([z.string(), z.number()], { error: 'write a number, or text in double quotes' }).optional()
const amount = z.union([z.string(), z.bigint()], { error: 'write an amount such as "$100"' }).optional()

/** The `shares` of a template. */
export const shareTemplate = z.strictObject({
  symbol: z.string({ error: 'write a symbol such as "FUND"' }).regex(/^[A-Za-z][A-Za-z\d]{0,10}$/, {
    error: 'write up to 11 letters and digits, starting with a letter',
  }),
  lockUp: number,
  notice: number,
  managementBps: number,
  performanceBps: number,
  feeTo: z.string().optional(),
  cap: amount,
  minimum: amount,
  powers: z.array(z.enum(sharePowers, { error: `write one of ${sharePowers.join(', ')}` })).optional(),
})

export function readShareTerms(terms: ShareTerms, old: { [K in keyof ShareTerms]-?: ShareTerms[K] & {} }, base: Token) {
  return {
    lockUp: readSeconds('lockUp', terms.lockUp ?? old.lockUp),
    notice: readSeconds('notice', terms.notice ?? old.notice),
    managementBps: readBps('managementBps', terms.managementBps ?? old.managementBps, 1000),
    performanceBps: readBps('performanceBps', terms.performanceBps ?? old.performanceBps, 5000),
    feeTo: readAddress('feeTo', terms.feeTo ?? old.feeTo),
    cap: readLimit('cap', terms.cap ?? old.cap, base),
    minimum: readLimit('minimum', terms.minimum ?? old.minimum, base),
  }
}

/** Deploys the share token in exactly one transaction, for a vault that the wallet's next transaction deploys. */
export async function deployShares(
  connection: Connection,
  vault: { readonly address: Address; readonly name: string; readonly baseAsset: Token<Address> },
  template: z.output<typeof shareTemplate>,
): Promise<Address> {
  const feeTo = connection.account.address
  const defaults = { lockUp: 0, notice: 0, managementBps: 0, performanceBps: 0, feeTo, cap: unlimited, minimum: 0n }
  const terms = readShareTerms(template, defaults, vault.baseAsset)
  const powers = (template.powers ?? []).reduce((bits, power) => bits | (1 << sharePowers.indexOf(power)), 0)
  const args = [vault.address, vault.baseAsset.address, vault.name, template.symbol, powers, terms]
  return connection.deploy(VaultShares, args, moduleFaults)
}
