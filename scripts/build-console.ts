// Bundles console/ into dist/console/: files named by their hash, stored compressed, and a manifest for the server.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { brotliCompressSync, constants, gzipSync } from 'node:zlib'
import { build } from 'esbuild'
import type { Manifest } from '../src/api/console/assets.js'
import { root } from './run.js'

const outdir = join(root, 'dist/console')
const [main, icon] = ['console/main.tsx', 'console/icon.svg']

const { outputFiles, metafile } = await build({
  absWorkingDir: root,
  entryPoints: [main, icon],
  outdir,
  entryNames: '[name]-[hash]',
  chunkNames: '[name]-[hash]',
  loader: { '.svg': 'copy' },
  tsconfig: 'console/tsconfig.json',
  target: ['chrome120', 'firefox120', 'safari17.2'],
  // The client loads these only to keep vouchers in files.
  external: ['node:*'],
  ...{ bundle: true, splitting: true, minify: true, format: 'esm', metafile: true, write: false, logLevel: 'warning' },
})

const outputs = Object.entries(metafile.outputs)
const [script, entry] = outputs.find(([, { entryPoint }]) => entryPoint === main) ?? []
const picture = outputs.find(([path]) => path.endsWith('.svg'))?.[0]
if (!script || !entry?.cssBundle || !picture) throw new Error('The console was built with no script, style or icon.')

// The first style sheet has every rule, those of the parts that load on demand included.
const files = outputFiles.filter(({ path }) => !path.endsWith('.css') || path === join(root, entry.cssBundle ?? ''))
const manifest: Manifest = {
  script: basename(script),
  imports: entry.imports.filter(({ kind }) => kind === 'import-statement').map(({ path }) => basename(path)),
  style: basename(entry.cssBundle),
  icon: basename(picture),
  files: files.map(({ path }) => basename(path)),
}

rmSync(outdir, { recursive: true, force: true })
mkdirSync(outdir, { recursive: true })
for (const { path, contents } of files) {
  writeFileSync(`${path}.gz`, gzipSync(contents, { level: 9 }))
  writeFileSync(`${path}.br`, brotliCompressSync(contents, { params: { [constants.BROTLI_PARAM_QUALITY]: 9 } }))
}
writeFileSync(join(outdir, 'manifest.json'), JSON.stringify(manifest))
