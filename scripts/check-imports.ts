// Fails if a file of the src/ in the working folder imports against the order in import-order.ts.
import { readdirSync, readFileSync } from 'node:fs'
import { sep } from 'node:path'
import { importFaults } from './import-order.js'

const manifest: { name: string; exports: Record<string, string | { default: string }> } = JSON.parse(
  readFileSync('package.json', 'utf8'),
)
const entryPoints = Object.values(manifest.exports)
  .map((target) => (typeof target === 'string' ? target : target.default))
  .map((path) => path.replace(/^\.\/dist\/(.*)\.js$/, 'src/$1.ts'))

const faults = readdirSync('src', { recursive: true, encoding: 'utf8' })
  .filter((file) => /\.[jt]s$/.test(file))
  .map((file) => `src/${file.replaceAll(sep, '/')}`)
  .sort()
  .flatMap((file) => importFaults(file, readFileSync(file, 'utf8'), { name: manifest.name, entryPoints }))

for (const fault of faults) console.error(fault)
process.exitCode = faults.length > 0 ? 1 : 0
