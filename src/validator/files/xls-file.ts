import { execFile } from 'node:child_process'
import { setImmediate } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { Problem } from '../../index.js'
import { type Cell, type Sheet, withLink } from './cell.js'
import type { FileLimits } from './limits.js'
import { type NumberReader, numberReader } from './number-cell.js'
import { damaged, encrypted } from './refusals.js'
import { hyperlinkIn } from './value.js'

type Fields = { value: string | number; format?: string; link?: string; formula?: string } | null

const LARGEST_OUTPUT = 100 * 1024 * 1024
const BATCH_BYTES = 128 * 1024
const [LF, QUOTE] = [10, 34]
/** The exit codes of xls-process.js. */
const [ENCRYPTED, UNREADABLE] = [3, 4]

/** The sheets that are not hidden. An encrypted XLSX comes here too, since it has the same container. */
export async function openXls(path: string, limits: FileLimits): Promise<Sheet[]> {
  const output = await convert(path, limits)
  const lineAt = (start: number) => output.toString('utf8', start, output.indexOf(LF, start))
  const { is1904 }: { is1904: boolean } = JSON.parse(lineAt(0))
  const readers = new Map<string | undefined, NumberReader>()

  function cellOf(fields: Fields): Cell {
    if (!fields) return ''
    const { value, format, formula = '', link = hyperlinkIn(formula)?.link } = fields
    if (typeof value !== 'number') return withLink(value ?? '', link)
    const read = readers.get(format) ?? numberReader(format, is1904)
    readers.set(format, read)
    return withLink(read(String(value)), link)
  }

  async function* rowsBelow(name: number): AsyncGenerator<Cell[][]> {
    let at = output.indexOf(LF, name) + 1
    const hasRow = () => at < output.length && output[at] !== QUOTE
    while (hasRow()) {
      const rows: Cell[][] = []
      for (const end = at + BATCH_BYTES; at < end && hasRow(); at = output.indexOf(LF, at) + 1) {
        rows.push(JSON.parse(lineAt(at)).map(cellOf))
      }
      yield rows
      await setImmediate()
    }
  }

  const sheets: Sheet[] = []
  for (let at = output.indexOf('\n"'); at >= 0; at = output.indexOf('\n"', at + 1)) {
    const start = at + 1
    sheets.push({ name: JSON.parse(lineAt(start)), rows: () => rowsBelow(start) })
  }
  return sheets
}

function convert(path: string, { xlsMemoryBytes, xlsMilliseconds }: FileLimits): Promise<Buffer> {
  const program = fileURLToPath(new URL('./xls-process.js', import.meta.url))
  const command = [program, path, String(xlsMemoryBytes), String(xlsMilliseconds)]
  // It parses a stranger's file, so it is not given the server's keys.
  const options = { encoding: 'buffer', maxBuffer: LARGEST_OUTPUT, killSignal: 'SIGKILL', env: {} } as const
  return new Promise((resolve, reject) => {
    execFile(process.execPath, command, options, (error, output) => {
      if (!error) resolve(output)
      else if (error.code === ENCRYPTED) reject(encrypted())
      else if (error.code === UNREADABLE) reject(damaged('it is corrupt, or another kind of Office document'))
      else if (error.signal || error.code === 'ERR_CHILD_PROCESS_STDIO_MAXBUFFER') {
        const detail = 'The XLS takes too much time or memory to read. Save it as XLSX or CSV.'
        reject(new Problem(413, 'file_too_large', detail))
      } else reject(error)
    })
  })
}
