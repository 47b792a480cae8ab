import type { Faults } from './config-error.js'
import { addEntry, type Tree, TreeLimits } from './tree.js'

/** The tree of a config that a program built. A key whose value is `undefined` counts as absent. */
export function treeOfObject(config: object, faults: Faults): Tree {
  const limits = new TreeLimits(faults)

  function build(value: unknown, path: readonly string[]): Tree {
    const text = textOf(value)
    limits.count(undefined, path.length, text)
    if (text !== undefined || value === null || value === undefined) return { line: undefined, value: text ?? null }
    if (Array.isArray(value)) {
      return { line: undefined, value: Array.from(value, (item, index) => build(item, [...path, String(index)])) }
    }
    if (Object.prototype.toString.call(value) !== '[object Object]') {
      throw faults.fatal(
        undefined,
        `${path.join('.') || 'as given'}: pass text, an exact number, an array or a plain object`,
      )
    }
    const entries = new Map<string, Tree>()
    for (const [key, entry] of Object.entries(value)) {
      if (entry !== undefined) addEntry(entries, key, build(entry, [...path, key]), faults)
    }
    return { line: undefined, value: entries }
  }

  return build(config, [])
}

function textOf(value: unknown): string | undefined {
  if (typeof value === 'number') return Math.abs(value) <= Number.MAX_SAFE_INTEGER ? String(value) : undefined
  return ['string', 'bigint', 'boolean'].includes(typeof value) || value instanceof URL ? String(value) : undefined
}
