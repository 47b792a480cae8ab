// Prints an XLS as lines of JSON: a sheet's name, then its rows, one a line. The library reads a file in one blocking
// call and believes the sizes that it declares, so it runs in this process, which can be ended at no cost.
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { Worker } from 'node:worker_threads'

const [path = '', bytes, milliseconds] = process.argv.slice(2)

// A thread of its own still runs while this one is stuck, and after the parent has died.
const watchdog = `
  const [bytes, milliseconds] = require('node:worker_threads').workerData
  const end = () => process.kill(process.pid, 'SIGKILL')
  setTimeout(end, milliseconds)
  setInterval(() => process.memoryUsage.rss() > bytes && end(), 20)`
new Worker(watchdog, { eval: true, workerData: [Number(bytes), Number(milliseconds)] }).unref()

/** Only the CommonJS build brings the code pages of Excel 95. @type {typeof import('@e965/xlsx')} */
const xlsx = createRequire(import.meta.url)('@e965/xlsx')

/** @param {unknown} line */
async function print(line) {
  if (process.stdout.write(`${JSON.stringify(line)}\n`)) return
  await new Promise((resolve) => process.stdout.once('drain', resolve))
}

/** @param {import('@e965/xlsx').CellObject | undefined} cell */
function fieldsOf(cell) {
  if (!cell) return null
  const value = cell.t === 'e' ? '#N/A' : cell.t === 'b' ? String(cell.v).toUpperCase() : (cell.v ?? '')
  return { value, format: cell.t === 'n' ? cell.z : undefined, link: cell.l?.Target, formula: cell.f }
}

try {
  const book = xlsx.read(readFileSync(path), { dense: true, cellNF: true, cellText: false, cellHTML: false })
  await print({ is1904: Boolean(book.Workbook?.WBProps?.date1904) })
  for (const [at, name] of book.SheetNames.entries()) {
    if (book.Workbook?.Sheets?.[at]?.Hidden) continue
    await print(name)
    for (const row of book.Sheets[name]?.['!data'] ?? []) await print(Array.from(row ?? [], fieldsOf))
  }
} catch (error) {
  process.exitCode = /password|encrypt/i.test(String(error)) ? 3 : 4
}
