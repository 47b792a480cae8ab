import { Archive, prefixed } from './archive.js'
import type { Sheet } from './cell.js'
import type { FileLimits } from './limits.js'
import { type NumberReader, numberReader } from './number-cell.js'
import { unsupported } from './refusals.js'
import { checkSmall, readFormats, readLinks, readRelations } from './xlsx-parts.js'
import { sheetRows, type Workbook } from './xlsx-sheet.js'
import { readSharedStrings } from './xlsx-strings.js'

/** The sheets that are not hidden, in the order of their tabs. */
export async function openXlsx(path: string, limits: FileLimits): Promise<Sheet[]> {
  const archive = await Archive.open(path, limits)
  const roots = [...(await readRelations(archive, '')).values()]
  const main = roots.find(({ type }) => type === 'officeDocument')?.target ?? 'xl/workbook.xml'
  if (main.endsWith('.bin')) throw unsupported('a binary workbook (XLSB)')
  if (archive.sizeOf('content.xml') !== undefined) throw unsupported('an OpenDocument file')
  const relations = await readRelations(archive, main)
  const partOf = (wanted: string) =>
    [...relations.values()].find(({ type, target }) => type === wanted && archive.sizeOf(target) !== undefined)?.target
  if (!partOf('worksheet')) throw unsupported('a zip archive or a document, not a workbook')

  const names = new Map<string, string>()
  let is1904 = false
  checkSmall(archive, main)
  await archive.visit(main, {
    open(name, attributes) {
      if (name === 'workbookPr' && /^(1|true)$/.test(attributes.date1904 ?? '')) is1904 = true
      if (name !== 'sheet' || /hidden/i.test(attributes.state ?? '')) return
      const relation = relations.get(prefixed(attributes, 'id') ?? '')
      if (relation?.type === 'worksheet') names.set(relation.target, attributes.name ?? '')
    },
  })

  const [stringsPart, stylesPart] = [partOf('sharedStrings'), partOf('styles')]
  const formats = stylesPart ? await readFormats(archive, stylesPart) : []
  const readers = new Map<string | undefined, NumberReader>()
  const book: Workbook = {
    archive,
    limits,
    strings: stringsPart ? await readSharedStrings(archive, stringsPart, limits) : () => undefined,
    readerFor(style) {
      const format = formats[style]
      let reader = readers.get(format)
      if (!reader) {
        reader = numberReader(format, is1904)
        readers.set(format, reader)
      }
      return reader
    },
  }
  // Only the sheet last read keeps its links, so that many sheets cannot add up past the limit.
  let last: { part: string; links: Map<number, string> } | undefined
  return [...names].map(([part, name]) => ({
    name,
    async *rows() {
      if (last?.part !== part) last = { part, links: await readLinks(archive, part, limits) }
      yield* sheetRows(book, part, last.links)
    },
  }))
}
