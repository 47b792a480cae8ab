import { PassThrough, Readable } from 'node:stream'
import { ZipFile } from 'yazl'
import { type Cell, textOf } from './cell.js'
import { FILE_LIMITS } from './limits.js'

/** What the sheet gathers for the parts that follow it. */
type Gathered = { styles: Map<string, number>; links: { reference: string; target: string }[] }

const XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
const SCHEMAS = 'http://schemas.openxmlformats.org'
const RELATIONS = `${SCHEMAS}/officeDocument/2006/relationships`
const NAMESPACES = `xmlns="${SCHEMAS}/spreadsheetml/2006/main" xmlns:r="${RELATIONS}"`
const TYPES = 'application/vnd.openxmlformats-officedocument.spreadsheetml'
/** Excel calls a workbook corrupt if it has more of these. */
const [MOST_FORMATS, MOST_LINKS] = [200, 65_530]
const LINK = /^(?:https?:\/\/|mailto:)[^\s\p{Cc}]{1,2000}$/iu
const FIRST_CUSTOM_FORMAT = 164
/** Text that is the same as a number and as Excel shows it. `007`, `1.50` and twelve digits are not. */
const SHORT_NUMBER = /^(?=.{1,11}$)(?!-0$)-?(?:0|[1-9]\d*)(?:\.\d*[1-9])?$/
const SPECIAL = /[&<>"\ufffe\uffff\p{Cc}\p{Cs}]|_(?=x[\da-fA-F]{4})/gu
const ENTITIES: Readonly<Record<string, string>> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  '\t': '&#9;',
  '\n': '&#10;',
  '\r': '&#13;',
}

/** A workbook of one sheet. Text is written as inline strings, which are never evaluated and need no table. */
export async function* xlsxBytes(batches: AsyncIterable<Cell[][]>): AsyncGenerator<Buffer> {
  const gathered: Gathered = { styles: new Map(), links: [] }
  const zip = new ZipFile()
  const output = zip.outputStream.pipe(new PassThrough())
  zip.on('error', (error) => output.destroy(error))
  const sheet = Readable.from(sheetXml(batches, gathered), { objectMode: false })
  sheet.on('error', (error) => output.destroy(error))
  const add = (name: string, xml: string) => zip.addBuffer(Buffer.from(XML + xml), name)
  add('[Content_Types].xml', contentTypes())
  add('_rels/.rels', relations([['officeDocument', 'xl/workbook.xml']]))
  add(
    'xl/workbook.xml',
    `<workbook ${NAMESPACES}><sheets><sheet name="Results" sheetId="1" r:id="r0"/></sheets></workbook>`,
  )
  add(
    'xl/_rels/workbook.xml.rels',
    relations([
      ['worksheet', 'worksheets/sheet1.xml'],
      ['styles', 'styles.xml'],
    ]),
  )
  zip.addReadStream(sheet, 'xl/worksheets/sheet1.xml', { compressionLevel: 3 })
  sheet.once('end', () => {
    add('xl/worksheets/_rels/sheet1.xml.rels', relations(gathered.links.map(({ target }) => ['hyperlink', target])))
    add('xl/styles.xml', styles([...gathered.styles.keys()]))
    zip.end()
  })
  try {
    yield* output
  } finally {
    sheet.destroy()
  }
}

async function* sheetXml(batches: AsyncIterable<Cell[][]>, gathered: Gathered): AsyncGenerator<string> {
  // At the usual width, Excel shows a date with its time as ####.
  yield `${XML}<worksheet ${NAMESPACES}><sheetFormatPr defaultColWidth="20" defaultRowHeight="15"/><sheetData>`
  let number = 0
  for await (const rows of batches) {
    let xml = ''
    for (const row of rows) {
      xml += `<row r="${++number}">`
      for (const [at, cell] of row.entries()) if (cell !== '') xml += cellXml(cell, lettersOf(at) + number, gathered)
      xml += '</row>'
    }
    yield xml
  }
  const links = gathered.links.map(({ reference }, at) => `<hyperlink ref="${reference}" r:id="r${at}"/>`).join('')
  yield `</sheetData>${links && `<hyperlinks>${links}</hyperlinks>`}</worksheet>`
}

function cellXml(cell: Cell, reference: string, { styles, links }: Gathered): string {
  if (typeof cell === 'object') {
    const { number, format, link } = cell
    if (link && links.length < MOST_LINKS && LINK.test(link) && URL.canParse(link))
      links.push({ reference, target: link })
    if (format && !styles.has(format) && styles.size < MOST_FORMATS) styles.set(format, styles.size + 1)
    const style = format ? styles.get(format) : 0
    if (number !== undefined && style !== undefined) return `<c r="${reference}" s="${style}"><v>${number}</v></c>`
  } else if (SHORT_NUMBER.test(cell)) return `<c r="${reference}"><v>${cell}</v></c>`
  const text = textOf(cell).slice(0, FILE_LIMITS.cellCharacters)
  const space = /^\s|\s$|\n/.test(text) ? ' xml:space="preserve"' : ''
  return `<c r="${reference}" t="inlineStr"><is><t${space}>${escaped(text)}</t></is></c>`
}

function lettersOf(column: number): string {
  return (column < 26 ? '' : lettersOf(Math.floor(column / 26) - 1)) + String.fromCharCode(65 + (column % 26))
}

function escaped(text: string): string {
  return text.replace(
    SPECIAL,
    (special) => ENTITIES[special] ?? `_x${special.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')}_`,
  )
}

function relations(targets: [type: string, target: string][]): string {
  const items = targets.map(([type, target], at) => {
    const mode = type === 'hyperlink' ? ' TargetMode="External"' : ''
    return `<Relationship Id="r${at}" Type="${RELATIONS}/${type}" Target="${escaped(target)}"${mode}/>`
  })
  return `<Relationships xmlns="${SCHEMAS}/package/2006/relationships">${items.join('')}</Relationships>`
}

function contentTypes(): string {
  return `<Types xmlns="${SCHEMAS}/package/2006/content-types">
<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>
<Default Extension="xml" ContentType="application/xml"/>
<Override PartName="/xl/workbook.xml" ContentType="${TYPES}.sheet.main+xml"/>
<Override PartName="/xl/worksheets/sheet1.xml" ContentType="${TYPES}.worksheet+xml"/>
<Override PartName="/xl/styles.xml" ContentType="${TYPES}.styles+xml"/>
</Types>`
}

function styles(formats: string[]): string {
  const codes = formats.map(
    (code, at) => `<numFmt numFmtId="${FIRST_CUSTOM_FORMAT + at}" formatCode="${escaped(code)}"/>`,
  )
  const plain = 'fontId="0" fillId="0" borderId="0"'
  const cells = formats.map(
    (_, at) => `<xf numFmtId="${FIRST_CUSTOM_FORMAT + at}" ${plain} xfId="0" applyNumberFormat="1"/>`,
  )
  return `<styleSheet ${NAMESPACES}>${codes.length > 0 ? `<numFmts count="${codes.length}">${codes.join('')}</numFmts>` : ''}
<fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>
<fills count="2"><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>
<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>
<cellStyleXfs count="1"><xf numFmtId="0" ${plain}/></cellStyleXfs>
<cellXfs count="${cells.length + 1}"><xf numFmtId="0" ${plain} xfId="0"/>${cells.join('')}</cellXfs>
<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>
</styleSheet>`
}
