import { cpSync, existsSync, readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { build, type Plugin } from 'esbuild'

const checkout = fileURLToPath(new URL('../..', import.meta.url))

/** These find files of their own at run time, or are optional. */
const external = ['libsql', 'pino', 'pg-native', 'stripe', '@solana/kit']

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

/** A module that looks for a file beside itself still finds it. */
const keepPlaces = (dist: string): Plugin => ({
  name: 'keep-places',
  setup: (bundler) =>
    bundler.onLoad({ filter: /\.js$/ }, ({ path }) => {
      if (!path.startsWith(dist)) return undefined
      return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', JSON.stringify(pathToFileURL(path))) }
    }),
})

/**
 * Fills `folder` with a copy of the build whose command is bundled. Node would otherwise spend most of a command's
 * short life finding and reading a thousand files.
 */
export async function copyQuickBuild(folder: string): Promise<void> {
  for (const path of ['package.json', 'dist']) cpSync(join(checkout, path), join(folder, path), { recursive: true })
  symlinkSync(join(checkout, 'node_modules'), join(folder, 'node_modules'), 'junction')
  await build({
    entryPoints: [join(folder, 'dist/cli/main.js')],
    outdir: join(folder, 'dist/cli'),
    chunkNames: 'chunks/[hash]',
    ...{ bundle: true, splitting: true, allowOverwrite: true, keepNames: true, minifyWhitespace: true },
    ...{ format: 'esm', platform: 'node', logLevel: 'error' },
    external,
    plugins: [skipAbsentPeers, keepPlaces(join(folder, 'dist'))],
    // For the CommonJS among them, which requires Node's own modules.
    banner: { js: "const require = process.getBuiltinModule('node:module').createRequire(import.meta.url);" },
  })
}

function packageOf(path: string): string {
  return path.split('/', path.startsWith('@') ? 2 : 1).join('/')
}
