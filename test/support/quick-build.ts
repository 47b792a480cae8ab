import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build, type Plugin } from 'esbuild'

const checkout = fileURLToPath(new URL('../..', import.meta.url))

/** Packages of many ES modules. One that imports viem belongs here too, or it loads a second viem, file by file. */
const bundled = ['viem', 'zod', 'jose', 'hono', 'mppx', '@x402/core', '@x402/evm', '@x402/extensions']

/** A package may import an optional peer on demand, and must then fail only if it does. */
const skipAbsentPeers: Plugin = {
  name: 'skip-absent-peers',
  setup: (bundler) =>
    bundler.onResolve({ filter: /^[@\w]/ }, ({ kind, path }) =>
      kind === 'dynamic-import' && !existsSync(join(checkout, 'node_modules', packageOf(path)))
        ? { external: true }
        : undefined,
    ),
}

/**
 * Fills `folder` with the build, unchanged, and dependencies that load quickly. Node spends most of a command's short
 * life finding and reading their files, so each path that the build imports from them becomes one bundle.
 */
export async function copyQuickBuild(folder: string): Promise<void> {
  for (const path of ['package.json', 'dist']) cpSync(join(checkout, path), join(folder, path), { recursive: true })
  const modules = join(folder, 'node_modules')
  const entries = importsOf(join(folder, 'dist')).filter((path) => bundled.includes(packageOf(path)))
  const { dependencies, optionalDependencies, peerDependencies } = JSON.parse(
    readFileSync(join(folder, 'package.json'), 'utf8'),
  )
  const linked = Object.keys({ ...dependencies, ...optionalDependencies, ...peerDependencies }).filter(
    (name) => !entries.some((path) => packageOf(path) === name),
  )
  await build({
    absWorkingDir: checkout,
    entryPoints: entries.map((path) => ({ in: path, out: `${path}/index` })),
    outdir: modules,
    chunkNames: '.chunks/[hash]',
    outExtension: { '.js': '.mjs' },
    ...{ bundle: true, splitting: true, keepNames: true, format: 'esm', platform: 'node', logLevel: 'error' },
    external: linked,
    plugins: [skipAbsentPeers],
    // For the CommonJS among them, which requires Node's own modules.
    banner: { js: "const require = process.getBuiltinModule('node:module').createRequire(import.meta.url)" },
  })
  const exports = { '.': './index.mjs', './*': './*/index.mjs' }
  for (const name of new Set(entries.map(packageOf))) {
    writeFileSync(join(modules, name, 'package.json'), JSON.stringify({ name, exports }))
  }
  for (const name of linked) {
    mkdirSync(join(modules, name, '..'), { recursive: true })
    symlinkSync(join(checkout, 'node_modules', name), join(modules, name), 'junction')
  }
}

function importsOf(dist: string): string[] {
  const paths = readdirSync(dist, { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.js'))
    .flatMap((file) => [...readFileSync(join(dist, file), 'utf8').matchAll(/\b(?:from |import[ (])['"]([@\w][^'"]*)/g)])
    .flatMap((match) => match[1] ?? [])
  return [...new Set(paths)]
}

function packageOf(path: string): string {
  return path.split('/', path.startsWith('@') ? 2 : 1).join('/')
}
