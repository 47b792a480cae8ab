// npm run bench [-- PART...] [--quick]. The method is in docs/performance.md.
import { mkdtempSync, rmSync } from 'node:fs'
import { availableParallelism, cpus, tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { channels } from './channels.js'
import { conditions } from './conditions.js'
import { dashboard } from './console.js'
import { documents } from './documents.js'
import { payments, slowBlocks } from './payments.js'
import { startServer } from './processes.js'
import { type Row, type Setting, table } from './report.js'
import { validator } from './validator.js'
import { growth, postgres, vouchers } from './vouchers.js'

const parts: Record<string, (setting: Setting) => Promise<Row[]>> = {
  payments,
  blocks: slowBlocks,
  channels,
  vouchers,
  growth,
  postgres,
  conditions,
  documents,
  console: dashboard,
  validator,
}
const { values, positionals } = parseArgs({ options: { quick: { type: 'boolean' } }, allowPositionals: true })
const chosen = (positionals.length > 0 ? positionals : Object.keys(parts)).map((name) => {
  const part = parts[name]
  if (!part) throw new Error(`There is no part "${name}". Choose from: ${Object.keys(parts).join(', ')}.`)
  return { name, part }
})

const folder = mkdtempSync(join(tmpdir(), 'scrip-bench-'))
process.setMaxListeners(32).once('exit', () => rmSync(folder, { recursive: true, force: true }))
const upstream = await startServer('upstream')
const rows: Row[] = []
for (const { name, part } of chosen) {
  console.error(`Measuring ${name}...`)
  const measured = await part({ folder, upstream: upstream.url, scale: values.quick ? 0.02 : 1 })
  for (const { measure, figures, result } of measured) console.error(`  ${measure}: ${result} (${figures})`)
  rows.push(...measured)
}
await upstream.stop()

console.log(`\nNode ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}\n\n${table(rows)}`)
if (values.quick) console.log('\nA quick run only shows that the benchmark works. Its figures mean nothing.')
else if (rows.some(({ target }) => target && !target.met)) process.exitCode = 1
