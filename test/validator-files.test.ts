import { mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import type { IncomingMessage } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import * as XLSX from '@e965/xlsx'
import { parse } from 'csv-parse/sync'
import fc from 'fast-check'
import iconv from 'iconv-lite'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { ZipFile } from 'yazl'
import { Problem } from '../src/index.js'
import { textOf } from '../src/validator/files/cell.js'
import { splitRows } from '../src/validator/files/delimited.js'
import { FILE_LIMITS, openTable, type Row, writeTable } from '../src/validator/files/index.js'
import { numberReader } from '../src/validator/files/number-cell.js'
import type { TableOptions } from '../src/validator/files/open-table.js'
import { valueIn } from '../src/validator/files/value.js'
import { receiveFile } from '../src/validator/upload.js'

let folder: string
let files = 0
beforeAll(async () => {
  folder = await mkdtemp(join(tmpdir(), 'scrip-files-'))
})
afterAll(() => rm(folder, { recursive: true, force: true }))

const newPath = () => join(folder, String(files++))
type Options = Partial<TableOptions>

async function read(content: string | Buffer, options: Options = {}) {
  const path = newPath()
  await writeFile(path, content)
  const table = await openTable(path, { kind: 'email', ...options })
  const rows: Row[] = []
  for await (const batch of table.batches()) rows.push(...batch)
  return { ...table, rows, values: rows.map(({ value }) => value), texts: rows.map(({ cells }) => cells.map(textOf)) }
}

async function rewrite(content: string | Buffer, format: 'csv' | 'xlsx') {
  const { columns, rows } = await read(content)
  const path = newPath()
  await writeTable(path, { format, columns, added: [] }, [rows.map(({ cells }) => ({ cells, added: [] }))])
  return readFile(path)
}

function workbook(bookType: XLSX.BookType, sheets: Record<string, unknown[][]>, Workbook: XLSX.WBProps = {}): Buffer {
  const Sheets = Object.fromEntries(Object.entries(sheets).map(([name, rows]) => [name, XLSX.utils.aoa_to_sheet(rows)]))
  return XLSX.write({ SheetNames: Object.keys(sheets), Sheets, Workbook }, { type: 'buffer', bookType, bookSST: true })
}

function zip(parts: Record<string, string>): Promise<Buffer> {
  const archive = new ZipFile()
  for (const [name, text] of Object.entries(parts)) archive.addBuffer(Buffer.from(text), name)
  archive.end()
  return buffer(archive.outputStream)
}

/** A workbook from its XML, for what the library does not write. */
function rawXlsx(rows: string, strings = '') {
  return zip({
    'xl/workbook.xml': '<workbook><sheets><sheet name="A" r:id="a"/></sheets></workbook>',
    'xl/_rels/workbook.xml.rels':
      '<R><Relationship Id="a" Type="x/worksheet" Target="/xl/a.xml"/><Relationship Id="b" Type="x/sharedStrings" Target="s.xml"/></R>',
    'xl/a.xml': `<x:worksheet><x:sheetData>${rows}</x:sheetData></x:worksheet>`,
    'xl/s.xml': `<sst>${strings}</sst>`,
  })
}

function container(streams: Record<string, Buffer>): Buffer {
  const file = XLSX.CFB.utils.cfb_new()
  for (const [name, bytes] of Object.entries(streams)) XLSX.CFB.utils.cfb_add(file, name, bytes)
  return XLSX.CFB.write(file, { type: 'buffer' })
}

const GRID = [
  ['Name', 'Email', 'Zip'],
  ['José Müller', 'jose@example.com', '00501'],
  ['Zoë', 'zoe@example.org', '07030'],
]
const CLEAN = `${GRID.join('\n')}\n`
const VALUES = ['jose@example.com', 'zoe@example.org']

describe('reading text', () => {
  test.each<[string, string | Buffer]>([
    ['a byte-order mark', `\ufeff${CLEAN}`],
    ['UTF-16 and tabs', iconv.encode(CLEAN.replaceAll(',', '\t'), 'utf-16le', { addBOM: true })],
    ['UTF-16 and no mark', iconv.encode(CLEAN, 'utf-16be')],
    ['UTF-32', iconv.encode(CLEAN, 'utf-32le', { addBOM: true })],
    ['the Windows code page', iconv.encode(CLEAN, 'windows-1252')],
    ['the Mac code page and line ends', iconv.encode(CLEAN.replaceAll('\n', '\r'), 'macintosh')],
    ['two encodings', Buffer.concat([Buffer.from(`${GRID[0]}\n${GRID[1]}\n`), Buffer.from(`${GRID[2]}`, 'latin1')])],
    ['semicolons', CLEAN.replaceAll(',', ';')],
    ['a sep= line', `\ufeffsep=~\r\n${CLEAN.replaceAll(',', '~')}`],
    ['mixed line ends and empty rows', `\n${GRID[0]}\r\r\n,,\n${GRID[1]}\r \n${GRID[2]}\r\n\x1a`],
    ['title rows', `Email\nExported by,admin@example.com\n\n${CLEAN}`],
    ['quotes and trailing commas', GRID.map((row) => `${row.map((cell) => `"${cell}"`).join(', ')},,`).join('\n')],
  ])('a file with %s reads as the clean one', async (_, content) => {
    expect(await read(content)).toMatchObject({ columns: GRID[0], column: 1, texts: GRID.slice(1), values: VALUES })
  })

  test.each([
    ['windows-1250', ['Łukasz Wałęsa', 'Małgorzata Dąbrowska']],
    ['windows-1251', ['Иван Петров', 'Ольга Смирнова']],
    ['shift_jis', ['山田太郎', '佐藤はなこ']],
    ['cp850', ['François Müller', 'Hélène Peña']],
    ['windows-1252', ['O’Neil – 5 €', 'Søren Åberg', 'João Conceição', 'Straße nº 5']],
  ])('names in %s keep their letters', async (encoding, names) => {
    const { texts } = await read(
      iconv.encode(`name,email\n${names.map((name) => `${name},a@b.co\n`).join('')}`, encoding),
    )
    expect(texts.map(([name]) => name)).toEqual(names)
  })

  test('a named encoding overrides the guess', async () => {
    const content = iconv.encode('name,email\nIşık,a@b.co', 'windows-1254')
    expect((await read(content, { encoding: 'windows-1254' })).texts).toEqual([['Işık', 'a@b.co']])
    await expect(read(content, { encoding: 'nope' })).rejects.toMatchObject({ code: 'unknown_encoding' })
  })

  test('characters survive the borders of chunks, and a second reading gives the same rows', async () => {
    const names = Array.from({ length: 3000 }, (_, at) => `${'日本😀é'.repeat(5)}\r\n${at}`)
    const text = `name,email\n${names.map((name) => `"${name}",a@b.co\r\n`).join('')}`
    for (const content of [text, iconv.encode(text, 'utf-16'), await rewrite(text, 'xlsx')]) {
      const table = await read(content)
      expect(table.texts.map(([name]) => name)).toEqual(names)
      expect((await read(await rewrite(content, 'csv'))).texts).toEqual(table.texts)
      const again: Row[] = []
      for await (const batch of table.batches()) again.push(...batch)
      expect(again).toEqual(table.rows)
    }
  })

  test('a stray quote swallows no row', async () => {
    const { texts, values } = await read('name,email\n"Al,a@b.co\nBo 5" x,b@b.co" \n"Cy" C,"c@b.co\n')
    expect(values).toEqual(['a@b.co', 'b@b.co', 'c@b.co'])
    expect(texts.map(([name]) => name)).toEqual(['"Al', 'Bo 5" x', '"Cy" C'])
  })

  test.each([
    [' a@b.co\u00a0', 'a@b.co'],
    ['MAILTO:a%2Bx@b.co?subject=Hi', 'a+x@b.co'],
    ['"Doe, Jo" <a@b.co>', 'a@b.co'],
    ['=HYPERLINK("mailto:a@b.co";"Write")', 'a@b.co'],
    ['"a b"@b.co', '"a b"@b.co'],
    ['<a@b.co>, <c@b.co>', '<a@b.co>, <c@b.co>'],
  ])('the cell %j holds %j', (cell, value) => {
    expect(valueIn(cell, 'email')).toBe(value)
  })
})

describe('finding the column', () => {
  test.each<[string, string, Options, string[]]>([
    ['by its name', 'cc, E-MAIL \nx@b.co,a@b.co', {}, ['a@b.co']],
    ['as the only one', 'who\nnonsense\na@b.co', {}, ['nonsense', 'a@b.co']],
    ['as the only one, under a title', 'My list\n\nwho\na@b.co', {}, ['a@b.co']],
    ['in a bare list', 'a@b.co\nx,y@b.co\nc@b.co', {}, ['a@b.co', 'x,y@b.co', 'c@b.co']],
    ['by its content', 'List\nwho,handle,contact\nAl,@al,a@b.co\nBo\n', {}, ['a@b.co', '']],
    ['with no header', 'Al,a@b.co,post\nBo,,mail\nCy,c@b.co,post', {}, ['a@b.co', '', 'c@b.co']],
    ['beside a street address', 'Address,Work contact\n1 High St,a@b.co', {}, ['a@b.co']],
    ['by the name given', 'email,Work Mail\nx@b.co,a@b.co', { column: 'work mail' }, ['a@b.co']],
    ['by the number given', 'x@b.co,a@b.co', { column: '2' }, ['a@b.co']],
    [
      'of URLs that hold commas',
      'url\nhttp://a.co/1,2\nhttp://a.co/3,4',
      { kind: 'url' },
      ['http://a.co/1,2', 'http://a.co/3,4'],
    ],
    ['of URLs by content', 'who;page\na@b.co;www.a.co', { kind: 'url' }, ['www.a.co']],
  ])('it is found %s', async (_, content, options, values) => {
    expect((await read(content, options)).values).toEqual(values)
  })

  test.each<[string, string, Options]>([
    ['column_ambiguous', 'a,b\nx@b.co,y@b.co', {}],
    ['column_not_found', 'a,b\n1,2', {}],
    ['column_not_found', 'a,b\nx@b.co,2', { column: 'c' }],
    ['empty_file', 'a,b\n', {}],
  ])('%s lists the columns', async (code, content, options) => {
    await expect(read(content, options)).rejects.toMatchObject({ status: 422, code, extra: { columns: ['a', 'b'] } })
  })
})

describe('reading workbooks', () => {
  const number = (v: number, z: string) => ({ t: 'n', v, z })

  test.each(['xlsx', 'xls'] as const)(
    'an %s gives the sheet with the addresses, its links and its numbers',
    async (type) => {
      const rows = [
        ['Contacts'],
        [],
        ['Email', 'Zip', 'Born', 'Card', 'Seen'],
        [
          { t: 's', v: 'Zoë', l: { Target: 'mailto:zoe@b.co' } },
          number(501, '00000'),
          number(42_000, 'd/m/yy'),
          123456789012345,
          true,
        ],
        [
          { t: 's', v: 'new@b.co', l: { Target: 'mailto:old@b.co' } },
          0.1 + 0.2,
          number(42_000.5, 'm/d/yy h:mm'),
          1e21,
          -5,
        ],
      ]
      const content = workbook(type, { Cover: [['Read me'], ['Hello']], List: rows }, { WBProps: { date1904: true } })
      const texts = [
        ['Zoë', '00501', '2018-12-28', '123456789012345', 'TRUE'],
        ['new@b.co', '0.3', '2018-12-28 12:00:00', '1000000000000000000000', '-5'],
      ]
      const values = ['zoe@b.co', 'new@b.co']
      expect(await read(content)).toMatchObject({ sheet: 'List', texts, values })
      const written = await rewrite(content, 'xlsx')
      expect(await read(written)).toMatchObject({ texts, values })
      expect(XLSX.read(written).Sheets.Results).toMatchObject({
        A2: { v: 'Zoë', l: { Target: 'mailto:zoe@b.co' } },
        B2: { t: 'n', w: '00501' },
        C2: { t: 'n', w: '28/12/18' },
      })
    },
  )

  test('a hidden sheet is passed over, and another can be named', async () => {
    const sheets = { Old: [['x@b.co']], A: [['a@b.co']], B: [['b@b.co']] }
    const content = workbook('xlsx', sheets, { Sheets: [{ Hidden: 1 }, {}, {}] })
    expect((await read(content)).values).toEqual(['a@b.co'])
    expect((await read(content, { sheet: 'b' })).values).toEqual(['b@b.co'])
    await expect(read(content, { sheet: 'C' })).rejects.toMatchObject({ extra: { sheets: ['A', 'B'] } })
  })

  test('rich text, inline strings and formulas give their values', async () => {
    const cells = [
      '<x:c t="s"><x:v>0</x:v></x:c>',
      '<x:c t="inlineStr"><x:is><x:r><x:t>b@</x:t></x:r> <x:r><x:t>b.co_x000D_</x:t></x:r></x:is></x:c>',
      '<x:c t="str"><x:f>HYPERLINK("mailto:c@b.co",B1)</x:f><x:v>Write</x:v></x:c>',
      '<x:c><x:f>HYPERLINK("mailto:d@b.co")</x:f><x:v/></x:c>',
    ]
    const strings = '<si><r><t>a</t></r><r><t>@b.co</t></r><rPh><t>エー</t></rPh></si>'
    const content = await rawXlsx(cells.map((cell) => `<x:row>${cell}</x:row>`).join(''), strings)
    expect((await read(content)).values).toEqual(['a@b.co', 'b@b.co', 'c@b.co', 'd@b.co'])
  })
})

describe('refusing', () => {
  const xlsx = () => workbook('xlsx', { A: GRID })
  const xls = () => workbook('xls', { A: GRID })
  const linked = () => workbook('xlsx', { A: [[{ t: 's', v: 'a', l: { Target: 'mailto:a@b.co' } }]] })

  test.each<[string, string, () => string | Buffer | Promise<Buffer>]>([
    ['an empty file', 'empty_file', () => ''],
    ['a PDF', 'unsupported_file', () => '%PDF-1.7\n'],
    ['a web page', 'unsupported_file', () => '<html><table><tr><td>a@b.co'],
    ['JSON', 'unsupported_file', () => '[{"email":"a@b.co"}]'],
    ['binary data', 'unsupported_file', () => Buffer.from(Array.from({ length: 999 }, (_, at) => (at * 37) % 256))],
    ['a zip of other files', 'unsupported_file', () => zip({ 'a.csv': CLEAN })],
    ['half an XLSX', 'damaged_file', () => xlsx().subarray(0, 3000)],
    ['a piece of an XLS', 'damaged_file', () => xls().subarray(0, 600)],
    ['endless text', 'damaged_file', () => rawXlsx(`<row><c><v>${'1'.repeat(2e6)}</v></c></row>`)],
    ['endless nesting', 'damaged_file', () => rawXlsx('<a>'.repeat(100) + '</a>'.repeat(100))],
    [
      'an encrypted workbook',
      'encrypted_file',
      () => container({ EncryptionInfo: Buffer.alloc(64), EncryptedPackage: Buffer.alloc(64) }),
    ],
  ])('%s is %s', async (_, code, content) => {
    await expect(read(await content())).rejects.toMatchObject({ status: 422, code })
  })

  test.each<[keyof typeof FILE_LIMITS, number, () => string | Buffer]>([
    ['bytes', 10, () => CLEAN],
    ['rows', 1, () => CLEAN],
    ['columns', 2, () => CLEAN],
    ['columns', 2, xlsx],
    ['cells', 5, () => CLEAN],
    ['cellCharacters', 15, () => CLEAN],
    ['rowCharacters', 20, () => CLEAN],
    ['unpackedBytes', 1000, xlsx],
    ['sharedStrings', 8, xlsx],
    ['sharedStringBytes', 20, xlsx],
    ['hyperlinks', 0, linked],
    ['xlsBytes', 100, xls],
  ])('a file past the limit of %s is too large', async (limit, maximum, content) => {
    const refusal = { status: 413, code: 'file_too_large', extra: { limit, maximum } }
    await expect(read(content(), { limits: { [limit]: maximum } })).rejects.toMatchObject(refusal)
  })

  test('a file at the limits is read', async () => {
    const limits = { rows: 2, columns: 3, cells: 6, sharedStrings: 9, cellCharacters: 16 }
    for (const content of [CLEAN, xlsx()]) expect((await read(content, { limits })).values).toEqual(VALUES)
  })

  test('an XLS that takes too much memory ends only its own process', async () => {
    const content = workbook('xls', { A: Array.from({ length: 3000 }, (_, at) => [at, at, at]) })
    await expect(read(content, { limits: { xlsMemoryBytes: 1 } })).rejects.toMatchObject({ status: 413 })
  })
})

describe('writing', () => {
  const layout = { columns: ['email'], added: [{ name: '_valid' }, { name: '_typo', optional: true }] }

  test('an optional column appears only if a row has a value, after the widest row', async () => {
    const [path, first] = [newPath(), [{ cells: ['é@b.co'], added: [true, null] }]]
    await writeTable(path, { ...layout, format: 'csv' }, [first])
    expect(await readFile(path, 'utf8')).toBe('\ufeffemail,_valid\r\né@b.co,True\r\n')
    await writeTable(path, { ...layout, format: 'csv' }, [first, [{ cells: ['b', 'x'], added: [false, 'c'] }]])
    expect(await readFile(path, 'utf8')).toBe('\ufeffemail,column_2,_valid,_typo\r\né@b.co,,True,\r\nb,x,False,c\r\n')
  })

  test('an added column takes another name if its own is taken', async () => {
    const path = newPath()
    await writeTable(path, { ...layout, columns: ['_valid'], format: 'csv' }, [])
    expect(await readFile(path, 'utf8')).toBe('\ufeff_valid,_valid_2\r\n')
  })

  test('no text becomes a formula, and numbers stay as they are', async () => {
    const [risky, plain] = [
      ['=1+1', '+A1', '-2+3', '@SUM(A1)', '\t=1'],
      ['-5', '+15551234567', '-1.5e3', '007', '-'],
    ]
    const content = `email,=A1\n${[...risky, ...plain].map((cell) => `a@b.co,"${cell}"\n`).join('')}`
    const rows: string[][] = parse(await rewrite(content, 'csv'), { bom: true })
    expect(rows.map((row) => row[1])).toEqual(["'=A1", "'=1+1", "'+A1", "'-2+3", "'@SUM(A1)", "'\t'=1", ...plain])
    const cells = XLSX.read(await rewrite(content, 'xlsx'), { dense: true }).Sheets.Results?.['!data'] ?? []
    expect(cells.map((row) => row[1]?.w)).toEqual(['=A1', ...risky, ...plain])
    expect(cells.flat().filter((cell) => cell.f)).toEqual([])
  })

  test('no formula starts where a spreadsheet might cut a cell, and a list keeps its dashes', async () => {
    const [path, cells] = [newPath(), ['https://a.co/;=1+1;', 'a\n @SUM(A1)', 'a\t"-x|y', 'Do:\n- this\n- that; +1']]
    await writeTable(path, { format: 'csv', columns: [], added: [] }, [[{ cells, added: [] }]])
    const [, row] = parse(await readFile(path), { bom: true })
    expect(row).toEqual(["https://a.co/;'=1+1;", "a\n' @SUM(A1)", `a\t'"-x|y`, cells[3]])
  })

  test('neither a result nor an upload takes the last of the disk', async () => {
    const [spareBytes, refusal] = [Number.POSITIVE_INFINITY, { status: 503, code: 'disk_full' }]
    const place = await mkdtemp(join(folder, 'out'))
    const rows = [[{ cells: ['a@b.co'], added: [true] }]]
    const writing = writeTable(join(place, 'x'), { ...layout, format: 'csv', spareBytes }, rows)
    await expect(writing).rejects.toMatchObject(refusal)
    expect(await readdir(place)).toEqual([])

    const start = Buffer.from('--x\r\nContent-Disposition: form-data; name="file"; filename="a.csv"\r\n\r\n')
    const body = Readable.from([start, ...Array(20).fill(Buffer.alloc(65_536, 'a')), Buffer.from('\r\n--x--\r\n')])
    const request = Object.assign(body, { headers: { 'content-type': 'multipart/form-data; boundary=x' } })
    await expect(receiveFile(request as IncomingMessage, newPath(), spareBytes)).rejects.toMatchObject(refusal)
  })

  test('a failure leaves no file', async () => {
    const place = await mkdtemp(join(folder, 'out'))
    async function* failing() {
      yield [{ cells: ['a@b.co'], added: [true] }]
      throw new Error('stopped')
    }
    await expect(writeTable(join(place, 'x'), { ...layout, format: 'xlsx' }, failing())).rejects.toThrow('stopped')
    expect(await readdir(place)).toEqual([])
  })
})

describe('for any input', () => {
  const seeded = (numRuns: number) => ({ seed: 7, numRuns })
  const text = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units), maxLength: 30 })
  const filled = (rows: string[][]) => rows.filter((row) => row.join() !== '')
  const split = (input: string, isLast = true) => splitRows(input, ',', isLast, FILE_LIMITS)
  const csvish = text('a', ',', '"', '""', '\n', '\r', ' ')

  test('well-formed CSV is split as csv-parse splits it', () => {
    const quoted = fc.oneof(
      text('a', ' '),
      csvish.map((cell) => `"${cell.replaceAll('"', '""')}"`),
    )
    const property = fc.property(fc.array(fc.array(quoted)), (rows) => {
      const input = rows.join('\r\n')
      expect(filled(split(input).rows)).toEqual(filled(parse(input, { relax_column_count: true })))
    })
    fc.assert(property, seeded(200))
  })

  test('the rows do not depend on where the text is cut', () => {
    const property = fc.property(csvish, csvish, (start, end) => {
      const { rows, rest } = split(start, false)
      expect(filled([...rows, ...split(rest + end).rows])).toEqual(filled(split(start + end).rows))
    })
    fc.assert(property, seeded(1000))
  })

  test('a number has some text in every format', () => {
    const property = fc.property(text(...'0#ymdhs[]";\\_%.- '), fc.double(), fc.boolean(), (format, value, is1904) => {
      expect(textOf(numberReader(format, is1904)(String(value)))).toMatch(/\d|NaN|Infinity/)
    })
    fc.assert(property, seeded(500))
  })

  test('text comes back from an XLSX as it went in', async () => {
    const cells = fc.sample(text(...'<&"\r\n\t\0\x0b\uffff😀 1.', '_x0041_', '_x005F', '\ud800'), seeded(300))
    const path = newPath()
    const rows = cells.map((cell) => ({ cells: [cell, 'a@b.co'], added: [] }))
    await writeTable(path, { format: 'xlsx', columns: ['text', 'email'], added: [] }, [rows])
    expect((await read(await readFile(path))).texts.map(([cell]) => cell)).toEqual(cells)
  })

  test('a corrupted file is read or refused with a problem', async () => {
    const originals = [Buffer.from(CLEAN), workbook('xlsx', { A: GRID })]
    const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1 })
    const property = fc.asyncProperty(fc.constantFrom(...originals), edits, async (original, changes) => {
      const bytes = Buffer.from(original)
      for (const [at, byte] of changes) bytes[at % bytes.length] = byte
      await read(bytes).catch((error) => expect(error).toBeInstanceOf(Problem))
    })
    await fc.assert(property, seeded(60))
  })
})
