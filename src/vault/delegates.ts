import type { Address, Hex } from '../values/address.js'
import { InputError, Problem } from '../values/problem.js'
import { type Outcome, type VaultContract, vaultCall } from './contract.js'
import { readAddress, readSeconds, type Span } from './input.js'
import { adapterOf, listIntegrations } from './integrations.js'
import { integrationKinds } from './kinds.js'
import { queueOf } from './timelock.js'
import { readUnits, type TokenAmount } from './tokens.js'

/** What is left out stays as it is. */
export interface Grant {
  /** The most that it may spend in any one period. */
  readonly spend?: TokenAmount | undefined
  /** The period, which rolls. The default is a day. */
  readonly per?: Span | undefined
  /** The default is `spend`. */
  readonly perPayment?: TokenAmount | undefined
  /** Whether it may pay sellers. The default is yes, once it is given `spend`. */
  readonly pays?: boolean | undefined
  /** A time, or a span from now. The default is `'never'`. */
  readonly expires?: Date | Span | undefined
  /** Permissions to add, by integration. */
  readonly permissions?: Permissions | undefined
}

type Permissions = Readonly<Record<string, readonly string[]>>

export interface Delegate {
  readonly address: Address
  readonly expiresAt: Date | null
  readonly pays: boolean
  /** In seconds. */
  readonly period: number
  readonly perPayment: bigint
  readonly perPeriod: bigint
  /** What it may still spend now. */
  readonly left: bigint
  readonly permissions: Permissions
}

const never = 2 ** 48 - 1
const mostUnits = 2n ** 128n - 1n

export function delegatesOf(vault: VaultContract) {
  async function permitCalls(delegate: Address, permissions: Permissions, add: boolean): Promise<Hex[]> {
    const calls = Object.entries(permissions).map(async ([name, wanted]) => {
      const { kind, adapter } = await adapterOf(vault, name)
      const held = await vault.read('permissionsOf', delegate, adapter)
      const bits = wanted.reduce((all, permission) => all | bitOf(kind, permission), 0n)
      if (add) return (held | bits) === held ? [] : [vaultCall('permit', delegate, adapter, held | bits)]
      return [vaultCall('permit', delegate, adapter, wanted.length === 0 ? 0n : held & ~bits)]
    })
    return (await Promise.all(calls)).flat()
  }

  return {
    list: () => listDelegates(vault),

    /** Whatever is looser than before waits for the timelock. Whatever is tighter holds at once. */
    async grant(address: string, grant: Grant): Promise<Outcome> {
      const delegate = readAddress('delegate', address)
      const calls = await termsCalls(vault, delegate, grant)
      return vault.change([...calls, ...(await permitCalls(delegate, grant.permissions ?? {}, true))])
    },

    /** Takes some permissions away, where an empty list means all; or else the delegate, with what it has reserved. */
    async revoke(address: string, permissions?: Permissions): Promise<Outcome> {
      const delegate = readAddress('delegate', address)
      if (permissions) return vault.change(await permitCalls(delegate, permissions, false))
      const [delegates, queue] = await Promise.all([vault.read('delegates'), queueOf(vault)])
      if (delegates.includes(delegate) || queue.some(({ args }) => args[0] === delegate)) {
        return vault.change([vaultCall('revoke', delegate)])
      }
      // Success would let an owner who named the wrong key believe that the right one was shut out.
      throw new Problem(404, 'delegate_not_found', `${delegate} is no delegate. See: scrip vault delegate list`)
    },
  }
}

export async function listDelegates(vault: VaultContract): Promise<Delegate[]> {
  const [addresses, integrations] = await Promise.all([vault.read('delegates'), listIntegrations(vault)])
  const delegates = addresses.map(async (address): Promise<Delegate> => {
    const [[expiry, pays, period, perPayment, perPeriod], left, held] = await Promise.all([
      vault.read('termsOf', address),
      vault.read('allowanceOf', address),
      Promise.all(integrations.map(({ adapter }) => vault.read('permissionsOf', address, adapter))),
    ])
    const named = integrations.flatMap(({ kind }, at) => (held[at] ? [[kind, namesOf(kind, held[at])] as const] : []))
    const expiresAt = expiry === never ? null : new Date(expiry * 1000)
    return { address, expiresAt, pays, period, perPayment, perPeriod, left, permissions: Object.fromEntries(named) }
  })
  return Promise.all(delegates)
}

async function termsCalls(vault: VaultContract, delegate: Address, grant: Grant): Promise<Hex[]> {
  const [expiry, pays, period, perPayment, perPeriod] = await vault.read('termsOf', delegate)
  const old = { expiry, pays, period, perPayment, perPeriod }
  const limit = (name: string, amount: TokenAmount | undefined) => {
    const units = amount === undefined ? undefined : readUnits(name, amount, vault.baseAsset)
    if (units !== undefined && units > mostUnits) throw new InputError(`${name} ${amount}: write a smaller amount`)
    return units
  }
  const spend = limit('spend', grant.spend) ?? perPeriod
  const terms = {
    expiry: grant.expires === undefined ? expiry || never : await readExpiry(vault, grant.expires),
    pays: grant.pays ?? (pays || (perPeriod === 0n && spend > 0n)),
    period: grant.per === undefined ? period || 86_400 : readSeconds('per', grant.per),
    perPayment: limit('perPayment', grant.perPayment) ?? (perPayment < perPeriod ? perPayment : spend),
    perPeriod: spend,
  }
  if (grant.spend === undefined && spend === 0n && (terms.pays || terms.perPayment > 0n || grant.per !== undefined)) {
    throw new InputError("the delegate has no spending limit yet: give one, such as --spend '$5'")
  }
  if (expiry === 0 && grant.spend === undefined && Object.keys(grant.permissions ?? {}).length === 0) {
    throw new InputError("a new delegate needs something to do: give --spend '$5', or permissions and --integration")
  }
  const same = (a: typeof old, b: typeof old) => String(Object.values(a)) === String(Object.values(b))
  const least = <T extends number | bigint>(a: T, b: T) => (a < b ? a : b)
  const tight = {
    expiry: least(expiry, terms.expiry),
    pays: pays && terms.pays,
    period: Math.max(period, terms.period),
    perPayment: least(perPayment, terms.perPayment),
    perPeriod: least(perPeriod, terms.perPeriod),
  }
  // The contract would make the tighter terms wait along with the looser ones, so they go first and alone.
  const mixed = !same(tight, old) && !same(tight, terms) && tight.expiry > (await vault.connection.now())
  return same(terms, old) ? [] : [...(mixed ? [tight] : []), terms].map((each) => vaultCall('grant', delegate, each))
}

async function readExpiry(vault: VaultContract, expires: Date | Span): Promise<number> {
  if (expires === 'never') return never
  if (!(expires instanceof Date)) return (await vault.connection.now()) + readSeconds('expires', expires)
  if (!(expires.getTime() > 0)) throw new InputError('expires is not a date: give one in the future')
  return Math.floor(expires.getTime() / 1000)
}

function permissionsOf(kind: string): Readonly<Record<string, bigint>> {
  return integrationKinds.find((each) => each.kind === kind)?.permissions ?? {}
}

/** An adapter that Scrip does not know has no names for its bits, so they may be given as a number. */
function bitOf(kind: string, permission: string): bigint {
  if (/^\d{1,70}$/.test(permission)) return BigInt(permission)
  const known = Object.entries(permissionsOf(kind))
  const bit = known.find(([name]) => name.toLowerCase() === permission.toLowerCase())?.[1]
  if (bit !== undefined) return bit
  const names = known.map(([name]) => name).join(', ') || 'its bits, as a number'
  throw new InputError(`${kind} has no permission ${JSON.stringify(permission)}: give ${names}`)
}

function namesOf(kind: string, bits: bigint): string[] {
  const held = Object.entries(permissionsOf(kind)).filter(([, bit]) => (bits & bit) === bit)
  const unnamed = held.reduce((rest, [, bit]) => rest & ~bit, bits)
  return [...held.map(([name]) => name), ...(unnamed > 0n ? [String(unnamed)] : [])]
}
