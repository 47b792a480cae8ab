import { spawnSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, onTestFinished, test } from 'vitest'
import { importFaults } from './import-order.js'

const pkg = { name: 'scrip-exchange', entryPoints: ['src/client/index.ts'] }
const faultsOf = (file: string, specifier: string) => importFaults(file, `import { a } from '${specifier}'`, pkg)

test.each([
  ['src/ledger/a.ts', '../values/b.js'],
  ['src/ledger/sqlite/a.ts', '../b.js'],
  ['src/values/a.ts', 'viem'],
  ['src/index.ts', './cli/b.js'],
  ['src/cli/a.ts', '../index.js'],
  ['src/values/a.test.ts', '../cli/b.js'],
  ['src/validator/a.ts', './b.js'],
  ['src/validator/a.ts', '../index.js'],
  ['src/validator/a.ts', '../client/index.js'],
  ['src/validator/a.ts', 'scrip-exchange/client'],
])('%s may import %s', (file, specifier) => {
  expect(faultsOf(file, specifier)).toEqual([])
})

test.each([
  ['src/values/a.ts', '../ledger/b.js', 'src/ledger comes after src/values'],
  ['src/chain/local/a.ts', '../../rails/b.js', 'src/rails comes after src/chain'],
  ['src/api/a.ts', '../index.js', 'that is an entry point'],
  ['src/ledger/a.ts', 'scrip-exchange', 'that is an entry point'],
  ['src/validator/a.ts', '../values/b.js', "only the package's entry points"],
  ['src/index.ts', '../test/support/b.js', 'outside src/'],
  ['src/extras/a.ts', 'viem', 'no place in the order'],
])('%s may not import %s', (file, specifier, reason) => {
  expect(faultsOf(file, specifier)).toEqual([expect.stringContaining(reason)])
})

test.each([
  "import type { A } from '../cli/a.js'",
  "import '../cli/a.js'",
  "export * from '../cli/a.js'",
  "export { a } from '../cli/a.js'",
  "const load = () => import('../cli/a.js')",
  "type A = import('../cli/a.js').A",
])('the order holds for %s', (statement) => {
  expect(importFaults('src/values/a.ts', `// é€😀\n${statement}`, pkg)).toEqual([
    expect.stringContaining('src/values/a.ts:2 imports "../cli/a.js"'),
  ])
})

test('an import in a comment or a string is not an import', () => {
  const source = `/** import { a } from '../cli/a.js' */ const text = "import '../cli/a.js'"`
  expect(importFaults('src/values/a.ts', source, pkg)).toEqual([])
})

test("the command takes the entry points from package.json, and fails with each fault's place", () => {
  const cwd = mkdtempSync(join(tmpdir(), 'scrip-imports-'))
  onTestFinished(() => rmSync(cwd, { recursive: true }))
  const files = {
    'package.json': JSON.stringify({ name: 'p', exports: { './client': { default: './dist/client/index.js' } } }),
    'src/validator/a.ts': "import '../client/index.js'\nimport '../client/wallet.js'",
  }
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, path)), { recursive: true })
    writeFileSync(join(cwd, path), text)
  }
  const command = [
    createRequire(import.meta.url).resolve('tsx/cli'),
    fileURLToPath(new URL('./check-imports.ts', import.meta.url)),
  ]
  const { status, stderr } = spawnSync(process.execPath, command, { cwd, encoding: 'utf8' })
  expect(status).toBe(1)
  expect(stderr.match(/^src\/\S+/gm)).toEqual(['src/validator/a.ts:2'])
})
