import {
  type Alias,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  type Node,
  type Pair,
  type Scalar,
  visit,
  type YAMLMap,
} from 'yaml'
import type { Faults } from './config-error.js'
import { addEntry, type Tree, TreeLimits } from './tree.js'
import { parseSyntax, type Syntax } from './yaml-syntax.js'

const maxAliases = 10_000

/** The tree of a YAML or JSON text, with its aliases and merge keys expanded. */
export function treeOfYaml(text: string, faults: Faults): Tree {
  const syntax = parseSyntax(text, faults)
  const { contents } = syntax.document
  return new YamlWalk(syntax, faults).build(contents, syntax.lineAt(contents?.range[0] ?? 0), 0)
}

class YamlWalk {
  readonly #targets = new Map<Alias, Node | undefined>()
  readonly #limits: TreeLimits
  #aliases = 0

  constructor(
    private readonly syntax: Syntax,
    private readonly faults: Faults,
  ) {
    this.#limits = new TreeLimits(faults)
    const anchors = new Map<string, Node>()
    visit(syntax.document, {
      Node: (_key, node) => {
        if (isAlias(node)) this.#targets.set(node, anchors.get(node.source))
        else if (node.anchor) anchors.set(node.anchor, node)
        if (isMap(node) && node.flow) rejoinNumbers(node)
      },
    })
  }

  build(node: unknown, line: number, depth: number): Tree {
    if (isAlias(node)) return this.build(this.#follow(node, line), line, depth)
    const text = isScalar(node) ? textOf(node) : undefined
    this.#limits.count(line, depth, text)
    if (isMap(node)) return { line, value: this.#entries(node, line, depth + 1) }
    if (isSeq(node))
      return { line, value: node.items.map((item) => this.build(item, this.#line(item, line), depth + 1)) }
    return { line, value: text ?? null }
  }

  #entries(map: YAMLMap, mapLine: number, depth: number): Map<string, Tree> {
    const own = new Map<string, Tree>()
    const merged: Tree[] = []
    for (const pair of map.items) {
      const line = this.#line(pair.key, mapLine)
      const key = this.build(pair.key, line, depth).value
      if (typeof key !== 'string') throw this.faults.fatal(line, 'has a key that is not text: put it in quotes')
      if (pair.value === null) {
        this.faults.add(
          line,
          'has a key with no value: put a space after each colon, and quotes round text with a comma',
        )
        continue
      }
      const entry = this.build(pair.value, line, depth)
      if (key === '<<') merged.push(...(Array.isArray(entry.value) ? entry.value : [entry]))
      else addEntry(own, key, entry, this.faults)
    }
    for (const { line, value } of merged) {
      if (!(value instanceof Map)) throw this.faults.fatal(line, '<<: write the alias of a map, such as <<: *paid')
      for (const [key, entry] of value) if (!own.has(key)) own.set(key, entry)
    }
    return own
  }

  #follow(alias: Alias, line: number): Node {
    this.#aliases += 1
    if (this.#aliases > maxAliases) throw this.faults.fatal(line, 'expands more than 10,000 aliases: use fewer')
    const target = this.#targets.get(alias)
    if (target) return target
    throw this.faults.fatal(line, 'has an alias with no &anchor above it: add one, or quote text that starts with *')
  }

  #line(node: unknown, otherwise: number): number {
    const offset = isScalar(node) || isAlias(node) || isMap(node) || isSeq(node) ? node.range?.[0] : undefined
    return offset === undefined ? otherwise : this.syntax.lineAt(offset)
  }
}

function textOf(scalar: Scalar): string | undefined {
  const text = String(scalar.value ?? '')
  return isPlain(scalar) && /^(~|null|Null|NULL)?$/.test(text) ? undefined : text
}

function isPlain(node: unknown): node is Scalar {
  return isScalar(node) && node.type === 'PLAIN'
}

/** YAML reads `{ price: $1,50 }` as a price of $1 and a key `50`. This puts the number back together. */
function rejoinNumbers(map: YAMLMap): void {
  const pairs: Pair[] = []
  for (const pair of map.items) {
    const before = pairs.at(-1)?.value
    const after = pair.value === null ? pair.key : undefined
    if (
      isPlain(before) &&
      isPlain(after) &&
      before.range &&
      after.range?.[0] === before.range[1] + 1 &&
      /^\d/.test(String(after.value))
    ) {
      before.value = `${before.value},${after.value}`
      before.range[1] = after.range[1]
    } else {
      pairs.push(pair)
    }
  }
  map.items = pairs
}
