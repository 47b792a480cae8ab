import { ConditionError, quote } from './error.js'

/** In the order of their ids. */
const typeNames = ['preimage-sha-256', 'prefix-sha-256', 'threshold-sha-256', 'rsa-sha-256', 'ed25519-sha-256'] as const

export type TypeName = (typeof typeNames)[number]

export const isCompound = (name: TypeName) => name === 'prefix-sha-256' || name === 'threshold-sha-256'

export const idOf = (name: TypeName): number => typeNames.indexOf(name)

export function nameOf(id: number): TypeName {
  const name = typeof id === 'number' ? typeNames[id] : undefined
  if (name) return name
  throw new ConditionError('unsupported_type', `There is no type with the id ${quote(id)}. The ids are 0 to 4.`)
}

export function knownName(value: unknown): TypeName {
  const name = typeNames.find((name) => name === value)
  if (name) return name
  throw new ConditionError('unsupported_type', `There is no type ${quote(value)}. Use one of: ${typeNames.join(', ')}.`)
}
