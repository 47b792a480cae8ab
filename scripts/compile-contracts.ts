// Compiles contracts/ into git-ignored TypeScript modules, each with `{ abi, bytecode }` by contract name.
// Each top folder is compiled apart and cached, so a change costs only the folders that it reaches.
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join, posix, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { Worker } from 'node:worker_threads'
import { permit2 } from './permit2-bytecode.js'

interface Artifact {
  readonly abi: unknown
  readonly bytecode: string
}

type Named = readonly [name: string, artifact: Artifact]

interface Folder {
  readonly name: string
  readonly files: readonly string[]
  /** For the compiler, as JSON. */
  readonly input: string
  readonly hash: string
}

interface CompilerOutput {
  readonly errors?: readonly { severity: string; formattedMessage: string; sourceLocation?: { file: string } }[]
  readonly contracts?: Record<string, Record<string, { abi: unknown; evm: { bytecode: { object: string } } }>>
}

const require = createRequire(import.meta.url)
const root = fileURLToPath(new URL('..', import.meta.url))
const versions = ['solc', '@openzeppelin/contracts'].map((name) => require(`${name}/package.json`).version)

const files = readdirSync(join(root, 'contracts'), { recursive: true, encoding: 'utf8' })
  .filter((file) => file.endsWith('.sol'))
  .map((file) => `contracts/${file.replaceAll(sep, '/')}`)
  .sort()
const folders = [...new Set(files.map(folderOf))].map(readFolder)

// The gateway loads the first module at start-up, and has no use for the vault's bytecode.
const modules = [
  {
    path: 'src/chain/artifacts.ts',
    folders: folders.filter(({ name }) => name !== 'vault' && name !== 'test'),
    borrowed: Object.entries({ Multicall3: multicall3(), Permit2: permit2() }),
  },
  { path: 'src/vault/artifacts.ts', folders: folders.filter(({ name }) => name === 'vault'), borrowed: [] },
  { path: 'test/support/artifacts.ts', folders: folders.filter(({ name }) => name === 'test'), borrowed: [] },
]
const stale = modules
  .map((module) => {
    const inputs = hash([read('scripts/compile-contracts.ts'), module.folders.map(({ hash }) => hash), module.borrowed])
    return { ...module, stamp: `// Written by scripts/compile-contracts.ts from inputs ${inputs}. Do not edit.\n` }
  })
  .filter(({ path, stamp }) => !existsSync(join(root, path)) || !read(path).startsWith(stamp))

// The largest goes first, so that the two compilers end at about the same time.
const waiting = stale
  .flatMap((module) => module.folders)
  .filter((folder) => !cached(folder))
  .sort((a, b) => b.input.length - a.input.length)
await Promise.all([compileEach(waiting), compileEach(waiting)])
for (const { path, stamp, folders, borrowed } of stale) {
  write(join(root, path), stamp, [...folders.flatMap((folder) => cached(folder) ?? []), ...borrowed])
}

function folderOf(file: string): string {
  return /^contracts\/([^/]+)\//.exec(file)?.[1] ?? 'contracts'
}

function readFolder(name: string): Folder {
  const own = files.filter((file) => folderOf(file) === name)
  // A set's loop also visits what is added during it, so this follows imports to their end.
  const sources = new Set(own)
  for (const file of sources) for (const imported of importsOf(file)) sources.add(imported)
  const input = JSON.stringify({
    language: 'Solidity',
    sources: Object.fromEntries([...sources].map((file) => [file, { content: read(file) }])),
    settings: {
      // The compiler's default is the newest fork, which not every network has reached.
      evmVersion: 'cancun',
      // Every owner pays to deploy a vault, and it has to fit the limit on a contract's size.
      optimizer: { enabled: true, runs: name === 'vault' ? 200 : 10_000 },
      outputSelection: Object.fromEntries(own.map((file) => [file, { '*': ['abi', 'evm.bytecode.object'] }])),
    },
  })
  return { name, files: own, input, hash: hash([input, versions]) }
}

function importsOf(file: string): string[] {
  return [...read(file).matchAll(/^import\b[^"']*["']([^"']+)/gm)]
    .map(([, path = '']) => (path.startsWith('.') ? posix.join(posix.dirname(file), path) : path))
    .filter((path) => files.includes(path))
}

/** Line ends are made the same everywhere, because the bytecode ends with a hash of its source. */
function read(file: string): string {
  return readFileSync(join(root, file), 'utf8').replaceAll('\r\n', '\n')
}

function hash(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 16)
}

function cachePath({ name }: Folder): string {
  return join(root, '.cache/contracts', `${name}.json`)
}

function cached(folder: Folder): Named[] | undefined {
  if (!existsSync(cachePath(folder))) return undefined
  const { hash, artifacts } = JSON.parse(readFileSync(cachePath(folder), 'utf8'))
  return hash === folder.hash ? artifacts : undefined
}

async function compileEach(queue: Folder[]): Promise<void> {
  if (queue.length === 0) return
  const worker = new Worker(new URL('./solc-worker.js', import.meta.url), { execArgv: [] })
  for (let folder = queue.shift(); folder; folder = queue.shift()) {
    worker.postMessage(folder.input)
    const [output] = await once(worker, 'message')
    const artifacts = artifactsOf(folder, JSON.parse(output))
    replace(cachePath(folder), JSON.stringify({ hash: folder.hash, artifacts }))
  }
  await worker.terminate()
}

function artifactsOf(folder: Folder, output: CompilerOutput): Named[] {
  const faults = (output.errors ?? []).filter(
    ({ severity, sourceLocation }) =>
      severity === 'error' || (severity === 'warning' && folder.files.includes(sourceLocation?.file ?? '')),
  )
  if (faults.length > 0) fail(faults.map((fault) => fault.formattedMessage).join(''))
  return folder.files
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

function write(path: string, stamp: string, artifacts: readonly Named[]): void {
  const names = artifacts.map(([name]) => name)
  const repeated = names.find((name, index) => names.indexOf(name) !== index)
  if (repeated) fail(`Two contracts are named ${repeated}: rename one`)
  const declarations = artifacts.map(
    ([name, { abi, bytecode }]) =>
      `export const ${name} = {\n  abi: ${JSON.stringify(abi)},\n  bytecode: '${bytecode}' as Hex,\n} as const\n`,
  )
  replace(path, [stamp, "import type { Hex } from 'viem'\n", ...declarations].join('\n'))
}

/** Renamed into place, so that a test which is starting never reads half a file. */
function replace(path: string, text: string): void {
  const draft = `${path}.${process.pid}`
  mkdirSync(dirname(path), { recursive: true })
  writeFileSync(draft, text)
  renameSync(draft, path)
}

function fail(message: string): never {
  console.error(message)
  process.exit(1)
}
