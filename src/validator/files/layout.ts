import { Problem } from '../../index.js'
import { type Cell, columnName, isBlank, textOf } from './cell.js'
import { empty } from './refusals.js'
import { type Kind, Likeness, likeness, valueIn } from './value.js'

export type Wanted = { kind: Kind; column?: string | undefined }

export type Layout = {
  columns: string[]
  column: number
  /** How many rows that are not empty come before the data. */
  skip: number
  /** Whether the column was seen to hold what is wanted. */
  proven: boolean
}

/** One of a sheet's first rows, with the likeness of each cell. */
type Line = { cells: Cell[]; grades: number[]; filled: number; gapBelow: boolean }

const NAMES = {
  email: ['email', 'mail', 'courriel', 'address', 'adresse'],
  url: ['url', 'link', 'href', 'website', 'site', 'lien'],
}
const NOUNS = { email: 'email addresses', url: 'URLs' }
const HEADER_WITHIN = 30
const CONTENT_ROWS = 5

/** Finds the header and the wanted column among a sheet's first rows, which `trimRow` has trimmed. */
export function findLayout(sample: Cell[][], wanted: Wanted): Layout {
  const lines = linesOf(sample, wanted.kind)
  const { header, skip } = namedHeader(lines, wanted) ?? otherHeader(lines)
  const data = lines.slice(skip)
  const width = Math.max(header.length, ...data.map(({ cells }) => cells.length))
  const columns = Array.from({ length: width }, (_, at) => (isBlank(header[at]) ? columnName(at) : textOf(header[at])))
  if (data.length === 0) throw empty(columns)
  const column = wanted.column ? chosenColumn(columns, wanted.column) : detectedColumn(columns, data, wanted)
  return { columns, column, skip, proven: holds(data, column) }
}

/** The columns of a row that bear the name asked for, or else a usual one, the likeliest name first. */
export function namedColumns(row: readonly Cell[], { kind, column }: Wanted): number[] {
  const keys = row.map((cell) => keyOf(textOf(cell)))
  const names = column ? [keyOf(column), ...NAMES[kind]] : NAMES[kind]
  return names.flatMap((name) => keys.flatMap((key, at) => (key && key === name ? [at] : [])))
}

function keyOf(name: string): string {
  return name
    .slice(0, 256)
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]/gu, '')
}

function linesOf(sample: Cell[][], kind: Kind): Line[] {
  return sample.flatMap((cells, at) => {
    if (cells.length === 0) return []
    const grades = cells.map((cell) => likeness(valueIn(cell, kind), kind))
    const filled = cells.filter((cell) => !isBlank(cell)).length
    return [{ cells, grades, filled, gapBelow: sample[at + 1]?.length === 0 }]
  })
}

function holds(lines: Line[], column: number, least: number = Likeness.some): boolean {
  return lines.some(({ grades }) => (grades[column] ?? 0) >= least)
}

type Header = { header: Cell[]; skip: number }

/** A cell of data may read "mail" too, so a header must be wider than all above it, or be where its column starts. */
function namedHeader(lines: Line[], wanted: Wanted): Header | undefined {
  let best: Line | undefined
  for (const [at, line] of lines.slice(0, HEADER_WITHIN).entries()) {
    if (line.grades.includes(Likeness.clear) || line.filled <= (best?.filled ?? 0)) continue
    const [above, below] = [lines.slice(0, at), lines.slice(at + 1)]
    const isWidest = above.every(({ filled }) => filled < line.filled)
    const starts = (column: number) => holds(below, column) && !holds(above, column)
    if (namedColumns(line.cells, wanted).some((column) => isWidest || starts(column))) best = line
  }
  return best && { header: best.cells, skip: lines.indexOf(best) + 1 }
}

/** The widest row above the first value, unless that is a title. */
function otherHeader(lines: Line[]): Header {
  const isTable = lines.filter(({ filled }) => filled > 1).length * 2 >= lines.length
  const hasValue = ({ grades }: Line) => grades.some((grade) => grade > Likeness.none)
  const isTitle = (line: Line) => isTable && line.cells.length === 1 && !line.grades.includes(Likeness.clear)
  const first = lines.findIndex((line) => hasValue(line) && !isTitle(line))
  const above = lines.slice(0, first < 0 ? HEADER_WITHIN : Math.min(first, HEADER_WITHIN))
  const standsApart = (line: Line) => line.filled === 1 && line.gapBelow && line !== above.at(-1)
  const candidates = above.filter((line) => !isTitle(line) && !standsApart(line))
  // A header may leave a column unnamed, so being narrower than a row below does not rule it out.
  const widest = Math.max(...candidates.map(({ filled }) => filled))
  const header = candidates.find(({ filled }) => filled === widest || filled > Math.max(2, widest / 2))
  return header ? { header: header.cells, skip: lines.indexOf(header) + 1 } : { header: [], skip: above.length }
}

function chosenColumn(columns: string[], name: string): number {
  const key = keyOf(name)
  const found = [
    columns.indexOf(name),
    columns.findIndex((column) => key !== '' && keyOf(column) === key),
    /^\d+$/.test(name) ? Number(name) - 1 : -1,
  ].find((at) => at >= 0 && at < columns.length)
  if (found === undefined) throw refusal('column_not_found', `No column is named ${quoted(name)}.`, columns)
  return found
}

function detectedColumn(columns: string[], data: Line[], wanted: Wanted): number {
  const named = namedColumns(columns, wanted)
  const proven = named.find((column) => holds(data, column))
  if (proven !== undefined) return proven
  const used = [...columns.keys()].filter((column) => data.some(({ cells }) => !isBlank(cells[column])))
  const holding = (lines: Line[], least: number) => used.filter((column) => holds(lines, column, least))
  const first = data.slice(0, CONTENT_ROWS)
  const found =
    [holding(first, Likeness.clear), holding(first, Likeness.some), holding(data, Likeness.clear)].find(
      (some) => some.length > 0,
    ) ?? []
  // "Address" may be the street and "Site" the office, so such a name yields to a column with the right content.
  const isPlain = named[0] !== undefined && keyOf(columns[named[0]] ?? '') === wanted.kind
  const noun = NOUNS[wanted.kind]
  if (found.length > 1 && !isPlain) {
    const names = found.slice(0, 5).map((column) => quoted(columns[column] ?? ''))
    throw refusal('column_ambiguous', `Several columns hold ${noun}: ${names.join(', ')}.`, columns)
  }
  const column = (isPlain ? named[0] : found[0]) ?? named[0] ?? (used.length === 1 ? used[0] : undefined)
  if (column === undefined) throw refusal('column_not_found', `No column seems to hold ${noun}.`, columns)
  return column
}

function refusal(code: string, cause: string, columns: string[]): Problem {
  const list = columns.slice(0, 50).map(quoted).join(', ') + (columns.length > 50 ? ' and more' : '')
  return new Problem(422, code, `${cause} Set column to one of: ${list}.`, { columns })
}

function quoted(name: string): string {
  return JSON.stringify(name.slice(0, 80))
}
