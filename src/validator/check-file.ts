import type { Checker, EmailResult } from './checks/index.js'
import { type OutputFormat, openTable, type ResultRow, type Row, writeTable } from './files/index.js'
import { inParallel } from './in-parallel.js'
import { isBillable, type Kind } from './operations.js'

export interface FileOrder {
  readonly kind: Kind
  readonly column?: string | undefined
  readonly format: OutputFormat
  readonly followRedirects: boolean
}

export interface FileCount {
  readonly column: string
  readonly rows: number
  readonly billable: number
}

interface FileRun {
  readonly input: string
  readonly output: string
  readonly signal: AbortSignal
  readonly onProgress?: (rows: number) => void
}

const mostAtOnce = 128

const added = {
  email: [
    ...['_valid', '_confidence_score', '_action', '_issue'].map((name) => ({ name })),
    { name: '_typo_suggestion', optional: true },
  ],
  url: ['_alive', '_status_code', '_final_url', '_issue'].map((name) => ({ name })),
}

/** Reads the whole file, so that whatever is wrong with it is found before anything is charged. */
export async function countFile(
  path: string,
  { kind, column }: Pick<FileOrder, 'kind' | 'column'>,
  skipObvious: boolean,
): Promise<FileCount> {
  const table = await openTable(path, { kind, column })
  let [rows, billable] = [0, 0]
  for await (const batch of table.batches()) {
    rows += batch.length
    for (const { value } of batch) if (value !== '' && isBillable(kind, value, skipObvious)) billable++
  }
  return { column: table.columns[table.column] ?? '', rows, billable }
}

/** Writes a file's rows with their results beside them. `good` counts the valid addresses, or the live URLs. */
export async function checkFile(checker: Checker, order: FileOrder, run: FileRun) {
  const { kind, column, format, followRedirects } = order
  const { input, output, signal, onProgress } = run
  const table = await openTable(input, { kind, column })
  const tally = { rows: 0, good: 0 }

  async function emails(batch: Row[]): Promise<ResultRow[]> {
    // Most rows of a large file are at a domain that is known by then, and need no promise.
    const known = batch.map(({ value }) => checker.knownEmail(value))
    const unknown = batch.filter((_row, index) => !known[index])
    const looked = (await inParallel(unknown, mostAtOnce, signal, ({ value }) => checker.email(value))).values()
    return batch.map(({ cells }, index) => ({ cells, added: emailCells(known[index] ?? looked.next().value) }))
  }

  const urls = (batch: Row[]) =>
    inParallel(batch, mostAtOnce, signal, async ({ cells, value }): Promise<ResultRow> => {
      const { is_alive, status_code, final_url, error } = await checker.url(value, { followRedirects })
      return { cells, added: [is_alive, status_code, final_url, error] }
    })

  async function* results() {
    for await (const batch of table.batches()) {
      const rows = await (kind === 'email' ? emails : urls)(batch)
      signal.throwIfAborted()
      for (const row of rows) if (row.added[0] === true) tally.good++
      tally.rows += rows.length
      onProgress?.(tally.rows)
      yield rows
    }
  }

  await writeTable(output, { format, columns: table.columns, added: added[kind] }, results())
  return tally
}

function emailCells(result: EmailResult | undefined): ResultRow['added'] {
  if (!result) throw new RangeError('A row was not checked.')
  const { is_valid, confidence_score, recommended_action: action, action_reason, typo_suggestion } = result
  return [is_valid, confidence_score, action, action === 'send' ? null : action_reason, typo_suggestion]
}
