import { excerpt, type Faults } from './config-error.js'

export type Path = readonly PropertyKey[]

/** A value of the config and its line. Every scalar is text as it was typed, so no amount passes through a float. */
export interface Tree {
  readonly line: number | undefined
  readonly value: string | null | Tree[] | Map<string, Tree>
}

export const maxDepth = 16
export const tooDeep = `is nested more than ${maxDepth} deep: check its brackets, and that nothing contains itself`

const maxValues = 100_000
const maxCharacters = 4_000_000

/** Counts what a tree holds as it is built, since a few aliases can stand for a great deal. */
export class TreeLimits {
  #values = 0
  #characters = 0

  constructor(private readonly faults: Faults) {}

  count(line: number | undefined, depth: number, text = ''): void {
    if (depth > maxDepth) throw this.faults.fatal(line, tooDeep)
    this.#values += 1
    this.#characters += text.length
    if (this.#values > maxValues || this.#characters > maxCharacters) {
      throw this.faults.fatal(line, 'holds more than 100,000 keys and values, or 4MB of text: write fewer')
    }
  }
}

/** Adds an entry to a map of the tree, unless its key is taken or is one that a JavaScript object would lose. */
export function addEntry(entries: Map<string, Tree>, key: string, entry: Tree, faults: Faults): void {
  const first = entries.get(key)
  if (key === '__proto__') faults.add(entry.line, '__proto__: this name is reserved: choose another')
  else if (first) faults.add(entry.line, `${excerpt(key)}: it is also on line ${first.line}: keep one of the two`)
  else entries.set(key, entry)
}

export function find(tree: Tree | undefined, path: Path): Tree | undefined {
  return path.reduce((parent, key) => {
    if (parent?.value instanceof Map) return parent.value.get(String(key))
    return Array.isArray(parent?.value) ? parent.value[Number(key)] : undefined
  }, tree)
}
