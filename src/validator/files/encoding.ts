import { isAscii, isUtf8 } from 'node:buffer'
import { createReadStream } from 'node:fs'
import iconv from 'iconv-lite'
import { Problem } from '../../index.js'
import { guessCodePage } from './code-page.js'

/** `mixed` is for a file in which some lines are UTF-8 and the others are in the code page `name`. */
export type Encoding = { name: string; mixed?: boolean }

const MARKS = [
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
] as const
const SAMPLE_BYTES = 32 * 1024
const ENOUGH_LINES = 10_000
const LONGEST_LINE = 4 * 1024 * 1024

export function namedEncoding(name: string): Encoding {
  const isKnown: boolean = iconv.encodingExists(name)
  if (isKnown && !/^(base64|hex)$/i.test(name)) return { name }
  const detail = `The encoding ${JSON.stringify(name)} is not known. Give one such as utf-8 or windows-1252.`
  throw new Problem(422, 'unknown_encoding', detail)
}

/** UTF-16 or UTF-32, by its mark or by the zero bytes of its ASCII characters. */
export function wideEncoding(head: Buffer): Encoding | undefined {
  const start = head.toString('hex', 0, 4)
  const marked = MARKS.find(([mark]) => start.startsWith(mark))
  if (marked) return { name: marked[1] }
  const zeros = (parity: number) => head.filter((byte, at) => byte === 0 && at % 2 === parity).length
  const [even, odd] = [zeros(0), zeros(1)]
  if (Math.max(even, odd) < head.length / 8 || Math.min(even, odd) > Math.max(even, odd) / 8) return undefined
  return { name: odd > even ? 'utf-16le' : 'utf-16be' }
}

/** Looks through the whole file, since its first accent may be on its last line. */
export async function narrowEncoding(path: string): Promise<Encoding> {
  const legacy: Buffer[] = []
  let [bytes, unicodeLines] = [0, 0]
  for await (const block of blocksOf(path)) {
    if (isAscii(block) || (unicodeLines > ENOUGH_LINES && isUtf8(block))) continue
    for (const line of linesIn(block).filter((line) => !isAscii(line))) {
      if (isUnicode(line)) unicodeLines++
      else {
        legacy.push(Buffer.from(line.subarray(0, SAMPLE_BYTES)))
        bytes += line.length
      }
    }
    if (bytes >= SAMPLE_BYTES) break
  }
  if (legacy.length === 0) return { name: 'utf-8' }
  const name = await guessCodePage(Buffer.concat(legacy).subarray(0, SAMPLE_BYTES))
  // A line in a code page is now and then valid UTF-8 by chance.
  return { name, mixed: unicodeLines * 4 >= legacy.length }
}

/** The file's text in pieces, with no character split between two, and no byte-order mark. */
export async function* decode(path: string, { name, mixed }: Encoding): AsyncGenerator<string> {
  if (mixed) {
    for await (const block of blocksOf(path)) {
      const lines = isUtf8(block) ? [block] : linesIn(block)
      yield lines.map((line) => iconv.decode(line, isUnicode(line) ? 'utf-8' : name)).join('')
    }
    return
  }
  const decoder = iconv.getDecoder(name as iconv.Encoding)
  for await (const chunk of createReadStream(path)) yield decoder.write(chunk)
  yield decoder.end() ?? ''
}

/** One stray byte among several good characters spoils only itself. */
function isUnicode(line: Buffer): boolean {
  if (isUtf8(line)) return true
  const foreign = line.toString().replace(/\p{ASCII}+/gu, '')
  const good = foreign.replaceAll('\ufffd', '').length
  return good >= 4 * (foreign.length - good)
}

/** Pieces of the file that end where a line does. */
async function* blocksOf(path: string): AsyncGenerator<Buffer> {
  let rest = Buffer.alloc(0)
  for await (const chunk of createReadStream(path)) {
    const bytes = Buffer.concat([rest, chunk])
    const end = bytes.length > LONGEST_LINE ? bytes.length : Math.max(bytes.lastIndexOf(10), bytes.lastIndexOf(13)) + 1
    yield bytes.subarray(0, end)
    rest = bytes.subarray(end)
  }
  yield rest
}

function linesIn(block: Buffer): Buffer[] {
  const lines: Buffer[] = []
  for (let start = 0, at = 0; at < block.length; at++) {
    if (block[at] !== 10 && block[at] !== 13 && at < block.length - 1) continue
    lines.push(block.subarray(start, at + 1))
    start = at + 1
  }
  return lines
}
