import { posix } from 'node:path'
import { type Archive, prefixed } from './archive.js'
import { type FileLimits, pastLimit } from './limits.js'
import { damaged } from './refusals.js'

type Relation = { type: string; target: string }

/** For the parts that are read into memory. */
const LARGEST_PART = 64 * 1024 * 1024
const MOST_STYLES = 100_000
const MOST_COLUMNS = 16_384

/** The formats that a workbook uses by number alone. Dates that follow the reader's locale are given in ISO's order. */
const BUILT_IN: readonly (readonly [first: number, last: number, code: string])[] = [
  [1, 1, '0'],
  [2, 2, '0.00'],
  [3, 3, '#,##0'],
  [4, 4, '#,##0.00'],
  [9, 9, '0%'],
  [10, 10, '0.00%'],
  [11, 11, '0.00E+00'],
  [14, 17, 'yyyy-mm-dd'],
  [18, 21, 'hh:mm:ss'],
  [22, 22, 'yyyy-mm-dd hh:mm:ss'],
  [27, 31, 'yyyy-mm-dd'],
  [32, 35, 'hh:mm:ss'],
  [36, 36, 'yyyy-mm-dd'],
  [45, 47, '[h]:mm:ss'],
  [50, 58, 'yyyy-mm-dd'],
]

export function checkSmall(archive: Archive, part: string): void {
  if ((archive.sizeOf(part) ?? 0) > LARGEST_PART) throw damaged('a part that describes it unpacks to more than 64 MB')
}

/** What a part refers to, by id. A target inside the archive is given as its path. */
export async function readRelations(archive: Archive, part: string): Promise<Map<string, Relation>> {
  const folder = posix.dirname(part)
  const path = posix.join(folder, '_rels', `${posix.basename(part)}.rels`)
  const relations = new Map<string, Relation>()
  if (archive.sizeOf(path) === undefined) return relations
  checkSmall(archive, path)
  await archive.visit(path, {
    open(_, { Id, Type, Target, TargetMode }) {
      if (!Id || !Type || !Target) return
      const target = TargetMode === 'External' ? Target : posix.resolve('/', folder, Target).slice(1)
      relations.set(Id, { type: posix.basename(Type), target })
    },
  })
  return relations
}

/** The number format of each cell style. */
export async function readFormats(archive: Archive, part: string): Promise<(string | undefined)[]> {
  checkSmall(archive, part)
  const custom = new Map<number, string | undefined>()
  const ids: number[] = []
  let section = ''
  await archive.visit(part, {
    open(name, { numFmtId, formatCode }) {
      if (name === 'numFmts' || name === 'cellXfs') section = name
      else if (name === 'numFmt' && section === 'numFmts') custom.set(Number(numFmtId), formatCode)
      else if (name === 'xf' && section === 'cellXfs') ids.push(Number(numFmtId))
      if (ids.length + custom.size > MOST_STYLES) throw damaged('it has more styles than Excel allows')
    },
    close(name) {
      if (name === section) section = ''
    },
  })
  return ids.map((id) => custom.get(id) ?? BUILT_IN.find(([first, last]) => id >= first && id <= last)?.[2])
}

/** A sheet's hyperlinks by `placeOf`. They follow its rows, so a sheet that has any is read once more for them. */
export async function readLinks(archive: Archive, part: string, limits: FileLimits): Promise<Map<number, string>> {
  const relations = await readRelations(archive, part)
  const links = new Map<number, string>()
  if (![...relations.values()].some(({ type }) => type === 'hyperlink')) return links
  let count = 0
  await archive.visit(part, {
    open(name, attributes) {
      const target = name === 'hyperlink' && relations.get(prefixed(attributes, 'id') ?? '')?.target
      if (!target) return
      const link = attributes.location ? `${target}#${attributes.location}` : target
      const [from = '', to = from] = (attributes.ref ?? '').split(':')
      const [left, right] = [columnOf(from), columnOf(to)]
      for (let row = rowOf(from); row <= rowOf(to) && left <= right; row++) {
        for (let column = left; column <= right; column++) {
          if (++count > limits.hyperlinks) throw pastLimit(limits, 'hyperlinks')
          links.set(placeOf(row, column), link)
        }
      }
    },
  })
  return links
}

export function placeOf(row: number, column: number): number {
  return row * MOST_COLUMNS + column
}

/** From 0, for a reference such as `AB12`; -1 if it has no letters. */
export function columnOf(reference: string): number {
  let column = 0
  for (let at = 0; reference.charCodeAt(at) >= 65; at++) column = column * 26 + (reference.charCodeAt(at) & 31)
  return column - 1
}

function rowOf(reference: string): number {
  return Number(/^[A-Z]*(\d+)$/i.exec(reference)?.[1])
}
