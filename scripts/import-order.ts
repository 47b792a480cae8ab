import { posix } from 'node:path'
import { parseSync, Visitor } from 'oxc-parser'

/** A folder of src/ imports only from those before it. */
const order = [
  'values',
  'conditions',
  'rights',
  'config',
  'ledger',
  'chain',
  'rails',
  'exchange',
  'operations',
  'vault',
  'client',
  'transports',
  'api',
  'payments',
  'validator',
  'cli',
]

/** The folder that proves the public exports are enough to build a service on. */
const outsider = 'validator'

export interface Package {
  readonly name: string
  /** The sources of its exports, such as `src/client/index.ts`. Files at the top of src/ need not be listed. */
  readonly entryPoints: readonly string[]
}

/** What is wrong with the imports of one file, given by its path from the root, as lines to print. */
export function importFaults(file: string, source: string, pkg: Package): string[] {
  const folder = folderOf(file)
  if (file.endsWith('.test.ts')) return []
  if (folder !== undefined && !order.includes(folder)) {
    return [`${file}: src/${folder} has no place in the order. Give it one in scripts/import-order.ts.`]
  }
  return importsOf(file, source).flatMap(({ specifier, line }) => {
    const fault = judge(file, specifier, pkg)
    return fault ? [`${file}:${line} imports "${specifier}": ${fault}.`] : []
  })
}

function judge(file: string, specifier: string, pkg: Package): string | undefined {
  const from = folderOf(file)
  const byName = specifier === pkg.name || specifier.startsWith(`${pkg.name}/`)
  if (!byName && !specifier.startsWith('.')) return undefined
  const target = posix.join(posix.dirname(file), specifier).replace(/\.js$/, '.ts')
  if (!byName && !target.startsWith('src/')) return 'it is outside src/, so it is not in the package'

  const to = byName ? undefined : folderOf(target)
  if (from === undefined || from === to) return undefined
  if (from === outsider) {
    const isEntryPoint = to === undefined || pkg.entryPoints.includes(target)
    return isEntryPoint ? undefined : `src/${outsider} may use only the package's entry points. Export it from one`
  }
  if (to === undefined) {
    // The entry points gather the folders before the outsider, so for those the import would be a cycle.
    const isConsumer = order.indexOf(from) > order.indexOf(outsider)
    return isConsumer ? undefined : 'that is an entry point. Import from the file that defines it'
  }
  if (order.indexOf(to) > order.indexOf(from)) return `src/${to} comes after src/${from}. Move it up, or pass it in`
  return undefined
}

/** `undefined` for a file at the top of src/. */
function folderOf(path: string): string | undefined {
  return /^src\/([^/]+)\//.exec(path)?.[1]
}

function importsOf(file: string, source: string): { specifier: string; line: number }[] {
  const found: { specifier: string; line: number }[] = []
  const note = ({ source: node }: { source: { start: number; value?: unknown } | null }) => {
    if (typeof node?.value !== 'string') return
    found.push({ specifier: node.value, line: source.slice(0, node.start).split('\n').length })
  }
  new Visitor({
    ImportDeclaration: note,
    ImportExpression: note,
    ExportAllDeclaration: note,
    ExportNamedDeclaration: note,
    TSImportType: note,
  }).visit(parseSync(file, source).program)
  return found
}
