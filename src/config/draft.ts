import type { z } from 'zod'
import { InputError } from '../values/problem.js'
import { excerpt, type Faults } from './config-error.js'
import { type Environment, expand } from './environment.js'
import { find, type Path, type Tree } from './tree.js'

const secretKeys = new Set<PropertyKey>([
  'headers',
  'rpcUrl',
  'upstream',
  'database',
  'publicUrl',
  'keys',
  'url',
  'cdp',
  'cards',
])

/**
 * A config that is being checked. Its parts can be read one by one, so that a fault in one does not hide those in
 * another. Each value is blamed once, and is shown as typed, never as the environment filled it in.
 */
export class Draft {
  readonly #expanded = new Map<Tree, string>()
  readonly #blamed = new Set<Tree>()

  constructor(
    private readonly root: Tree,
    private readonly env: Environment,
    private readonly faults: Faults,
  ) {}

  /** The part at `path` as `schema` reads it, or `undefined` once its faults are noted. */
  read<T>(schema: z.ZodType<T>, path: Path): T | undefined {
    const tree = find(this.root, path)
    const result = schema.safeParse(tree && this.#plain(tree, path))
    for (const issue of result.error?.issues ?? []) this.#report(issue, path)
    return result.data
  }

  /** Runs a check whose `InputError` is the fault of the part at `path`. */
  attempt<T>(path: Path, check: () => T): T | undefined {
    try {
      return check()
    } catch (error) {
      if (!(error instanceof InputError)) throw error
      this.fault(path, error.message)
      return undefined
    }
  }

  fault(path: Path, remedy: string): void {
    const typed = find(this.root, path)?.value
    const shown = typeof typed === 'string' && !path.some((key) => secretKeys.has(key))
    this.#blame(path, `${this.#name(path)}${shown ? ` "${excerpt(typed)}"` : ''}: ${remedy}`)
  }

  /** A fault in the name or the form of a part, whose value may be anything and so is not shown. */
  faultOfKey(path: Path, remedy: string): void {
    this.#blame(path, `${this.#name(path)}: ${remedy}`)
  }

  has(path: Path): boolean {
    return find(this.root, path) !== undefined
  }

  /** The keys of the map at `path`, in the order in which they were typed. */
  keys(path: Path): string[] {
    const entries = find(this.root, path)?.value
    return entries instanceof Map ? [...entries.keys()] : []
  }

  /** Where a part is, for a fault that names a second place. */
  where(path: Path): string {
    const line = find(this.root, path)?.line
    return line === undefined ? this.#name(path) : `${this.#name(path)} on line ${line}`
  }

  fromEnvironment(path: Path): boolean {
    const typed = find(this.root, path)?.value
    return typeof typed === 'string' && typed.includes('${')
  }

  #plain(tree: Tree, path: Path): unknown {
    const { value } = tree
    if (Array.isArray(value)) return value.map((item, index) => this.#plain(item, [...path, index]))
    if (value instanceof Map) {
      return Object.fromEntries([...value].map(([key, entry]) => [key, this.#plain(entry, [...path, key])]))
    }
    if (!value?.includes('${')) return value
    const text = this.#expanded.get(tree) ?? this.#expand(value, path)
    this.#expanded.set(tree, text)
    return text
  }

  #expand(typed: string, path: Path): string {
    try {
      return expand(typed, this.env)
    } catch (error) {
      if (!(error instanceof InputError)) throw error
      this.faultOfKey(path, error.message)
      return typed
    }
  }

  #report(issue: z.core.$ZodIssue, base: Path): void {
    const path = [...base, ...issue.path]
    if (issue.code === 'unrecognized_keys') {
      const remedies = issue.message.split('\n')
      for (const [index, key] of issue.keys.entries())
        this.faultOfKey([...path, key], `unknown key: ${remedies[index]}`)
    } else if (issue.code === 'invalid_key') {
      this.faultOfKey(path, issue.issues[0]?.message ?? issue.message)
    } else if (issue.code === 'custom') {
      this.fault(path, (this.fromEnvironment(path) && issue.params?.discreet) || issue.message)
    } else {
      const meant = issue.code === 'invalid_union' ? issue.errors.find(fitsInForm) : undefined
      if (meant) for (const inner of meant) this.#report(inner, path)
      else this.faultOfKey(path, issue.message)
    }
  }

  #blame(path: Path, text: string): void {
    const tree = find(this.root, path)
    if (tree && this.#blamed.has(tree)) return
    if (tree) this.#blamed.add(tree)
    this.faults.add((tree ?? find(this.root, path.slice(0, -1)))?.line, text)
  }

  /** With a line to go by, the last key is name enough. */
  #name(path: Path): string {
    const keys = path.flatMap((key, index) => {
      if (typeof key !== 'string') return []
      // A header's value can end up in its name, as in `Authorization Bearer abc: def`.
      return excerpt(path[index - 1] === 'headers' ? key.replace(/[^\w-].*/s, '…') : key)
    })
    const name = this.root.line === undefined ? keys.join('.') : (keys.at(-1) ?? '')
    return this.has(path) ? name || 'as a whole' : `${name} is missing`
  }
}

/** Whether a union's branch takes the form that was typed: text, a list or a map. */
function fitsInForm(issues: readonly z.core.$ZodIssue[]): boolean {
  const misfit = (issue: z.core.$ZodIssue) =>
    issue.code === 'invalid_type' || (issue.code === 'invalid_union' && !issue.errors.some(fitsInForm))
  return !issues.some((issue) => issue.path.length === 0 && misfit(issue))
}
