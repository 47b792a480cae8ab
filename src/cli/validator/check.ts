import { existsSync, statSync } from 'node:fs'
import { dirname, join, parse, resolve } from 'node:path'
import { checkFile, countFile } from '../../validator/check-file.js'
import { checkerOptionsFromEnv, createChecker } from '../../validator/checks/index.js'
import type { OutputFormat } from '../../validator/files/index.js'
import { InputError } from '../../values/problem.js'
import { print } from '../output.js'

interface Options {
  readonly urls?: boolean
  readonly column?: string
  readonly output?: string
  readonly format?: OutputFormat
  readonly followRedirects: boolean
  readonly force?: boolean
  readonly json?: boolean
}

const barWidth = 30
const whole = (value: number) => value.toLocaleString('en-US')

export async function run(input: string, options: Options): Promise<void> {
  const { column, followRedirects, format = /\.xlsx$/i.test(options.output ?? '') ? 'xlsx' : 'csv' } = options
  const { output = join(dirname(input), `${parse(input).name}.checked.${format}`) } = options
  if (!statSync(input, { throwIfNoEntry: false })?.isFile())
    throw new InputError(`${input} is not a file. Check the path.`)
  if (resolve(output) === resolve(input)) throw new InputError('--output names the file to check. Choose another.')
  if (!existsSync(dirname(output))) throw new InputError(`--output: the folder ${dirname(output)} does not exist.`)
  if (existsSync(output) && !options.force) throw new InputError(`${output} exists. Pass --force to replace it.`)
  const order = { kind: options.urls ? 'url' : 'email', column, format, followRedirects } as const
  const { isTTY } = process.stderr
  const draw = (text: string) => isTTY && process.stderr.write(`\r\x1b[K${text}`)
  const checker = createChecker(checkerOptionsFromEnv(process.env))
  try {
    draw('Counting the rows...')
    // Only the bar needs the total.
    const total = isTTY ? (await countFile(input, order, false)).rows : 0
    const onProgress = (rows: number) => draw(bar(rows, total))
    onProgress(0)
    const { signal } = new AbortController()
    const { rows, good } = await checkFile(checker, order, { input, output, signal, onProgress })
    const [yes, no] = options.urls ? ['alive', 'dead'] : ['valid', 'invalid']
    draw('')
    const text = `Checked ${whole(rows)} rows: ${whole(good)} ${yes}, ${whole(rows - good)} ${no}. Wrote ${output}`
    print(options, { output, total: rows, [yes]: good, [no]: rows - good }, text)
  } finally {
    draw('')
    await checker.close()
  }
}

function bar(rows: number, total: number): string {
  const filled = '#'.repeat(Math.floor((barWidth * rows) / Math.max(rows, total, 1)))
  return `[${filled.padEnd(barWidth)}] ${whole(rows)} of ${whole(total)} rows`
}
