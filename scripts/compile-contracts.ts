// Compiles contracts/ into two git-ignored TypeScript modules, each with `{ abi, bytecode }` by contract name.
import { createHash } from 'node:crypto'
import { existsSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { permit2 } from './permit2-bytecode.js'

interface Artifact {
  readonly abi: unknown
  readonly bytecode: string
}

interface CompilerOutput {
  readonly errors?: readonly { severity: string; formattedMessage: string; sourceLocation?: { file: string } }[]
  readonly contracts?: Record<string, Record<string, { abi: unknown; evm: { bytecode: { object: string } } }>>
}

const require = createRequire(import.meta.url)
const root = fileURLToPath(new URL('..', import.meta.url))

const files = readdirSync(join(root, 'contracts'), { recursive: true, encoding: 'utf8' })
  .filter((file) => file.endsWith('.sol'))
  .map((file) => `contracts/${file.replaceAll(sep, '/')}`)
  .sort()
const isForTests = (file: string) => file.startsWith('contracts/test/')

const stamp = `// Written by scripts/compile-contracts.ts from inputs ${hashInputs()}. Do not edit.\n`
const shipped = join(root, 'src/chain/artifacts.ts')
const forTests = join(root, 'test/support/artifacts.ts')

if (![shipped, forTests].every((path) => existsSync(path) && readFileSync(path, 'utf8').startsWith(stamp))) {
  const output = await compile()
  write(shipped, [
    ...artifactsOf(output, (file) => !isForTests(file)),
    ['Multicall3', multicall3()],
    ['Permit2', permit2()],
  ])
  write(forTests, artifactsOf(output, isForTests))
}

function hashInputs(): string {
  const hash = createHash('sha256').update(readFileSync(fileURLToPath(import.meta.url)))
  for (const file of files) hash.update(file).update(readSource(file))
  for (const name of ['solc', '@openzeppelin/contracts', 'viem']) hash.update(require(`${name}/package.json`).version)
  hash.update(permit2().bytecode)
  return hash.digest('hex').slice(0, 16)
}

/** Line ends are made the same everywhere, because the bytecode ends with a hash of its source. */
function readSource(file: string): string {
  const path = file.startsWith('contracts/') ? join(root, file) : require.resolve(file)
  return readFileSync(path, 'utf8').replaceAll('\r\n', '\n')
}

function findImport(file: string): { contents: string } | { error: string } {
  try {
    return { contents: readSource(file) }
  } catch {
    return { error: 'it is neither in contracts/ nor in an installed package' }
  }
}

async function compile(): Promise<CompilerOutput> {
  const { default: solc } = await import('solc')
  const input = {
    language: 'Solidity',
    sources: Object.fromEntries(files.map((file) => [file, { content: readSource(file) }])),
    settings: {
      // The compiler's default is the newest fork, which not every network has reached.
      evmVersion: 'cancun',
      optimizer: { enabled: true, runs: 10_000 },
      outputSelection: Object.fromEntries(files.map((file) => [file, { '*': ['abi', 'evm.bytecode.object'] }])),
    },
  }
  const output: CompilerOutput = JSON.parse(solc.compile(JSON.stringify(input), { import: findImport }))
  const faults = (output.errors ?? []).filter(
    ({ severity, sourceLocation }) =>
      severity === 'error' || (severity === 'warning' && files.includes(sourceLocation?.file ?? '')),
  )
  if (faults.length > 0) fail(faults.map((fault) => fault.formattedMessage).join(''))
  return output
}

function artifactsOf(output: CompilerOutput, wanted: (file: string) => boolean): [string, Artifact][] {
  return files
    .filter(wanted)
    .flatMap((file) => Object.entries(output.contracts?.[file] ?? {}))
    .map(([name, { abi, evm }]) => [name, { abi, bytecode: `0x${evm.bytecode.object}` }])
}

/** viem carries Multicall3's creation code, but exports only its ABI. */
function multicall3(): Artifact {
  const constants = join(dirname(require.resolve('viem')), 'constants')
  const { multicall3Abi } = require(join(constants, 'abis.js'))
  const { multicall3Bytecode } = require(join(constants, 'contracts.js'))
  if (!multicall3Abi || !multicall3Bytecode) fail(`${constants} no longer holds Multicall3: find where viem moved it`)
  return { abi: multicall3Abi, bytecode: multicall3Bytecode }
}

function write(path: string, artifacts: readonly [string, Artifact][]): void {
  const names = artifacts.map(([name]) => name)
  const repeated = names.find((name, index) => names.indexOf(name) !== index)
  if (repeated) fail(`Two contracts are named ${repeated}: rename one`)
  const declarations = artifacts.map(
    ([name, { abi, bytecode }]) =>
      `export const ${name} = {\n  abi: ${JSON.stringify(abi)},\n  bytecode: '${bytecode}' as Hex,\n} as const\n`,
  )
  // Renamed into place, so that a test which is starting never reads half a file.
  const draft = `${path}.${process.pid}`
  writeFileSync(draft, [stamp, "import type { Hex } from 'viem'\n", ...declarations].join('\n'))
  renameSync(draft, path)
}

function fail(message: string): never {
  console.error(message)
  process.exit(1)
}
