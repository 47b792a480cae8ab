import { SaxesParser } from 'saxes'
import { type Entry, openPromise } from 'yauzl'
import { Problem } from '../../index.js'
import { type FileLimits, pastLimit } from './limits.js'
import { damaged, encrypted } from './refusals.js'

export type Attributes = Record<string, string | undefined>

/** Element names come without their prefix. */
export type Visitor = {
  open?(name: string, attributes: Attributes): void
  text?(text: string): void
  close?(name: string): void
}

const MOST_PARTS = 10_000
/** The parser holds a whole tag or text, and every open element. */
const [LONGEST_TOKEN, DEEPEST] = [1024 * 1024, 64]

/** The XML parts of a zip file. It is open only while a part is being read. */
export class Archive {
  private constructor(
    private readonly path: string,
    private readonly parts: Map<string, Entry>,
  ) {}

  /** The sizes that a zip declares can be trusted here, because yauzl stops a part that runs past its own. */
  static async open(path: string, limits: FileLimits): Promise<Archive> {
    const parts = new Map<string, Entry>()
    const zip = await openPromise(path, { autoClose: false }).catch(refuse)
    try {
      if (zip.entryCount > MOST_PARTS) throw damaged(`it has more than ${MOST_PARTS} parts`)
      let bytes = 0
      for await (const entry of zip.eachEntry()) {
        if (entry.isEncrypted()) throw encrypted()
        bytes += entry.uncompressedSize
        if (bytes > limits.unpackedBytes) throw pastLimit(limits, 'unpackedBytes')
        parts.set(entry.fileName.toLowerCase(), entry)
      }
      return new Archive(path, parts)
    } catch (error) {
      return refuse(error)
    } finally {
      zip.close()
    }
  }

  /** Unpacked, or `undefined` if there is no such part. */
  sizeOf(part: string): number | undefined {
    return this.parts.get(part.toLowerCase())?.uncompressedSize
  }

  async visit(part: string, visitor: Visitor): Promise<void> {
    for await (const _ of this.steps(part, visitor));
  }

  /** Visits a part, pausing after each chunk so that the caller can pass on what it has gathered. */
  async *steps(part: string, visitor: Visitor): AsyncGenerator<void> {
    const parser = new SaxesParser({ xmlns: false, position: false })
    let [depth, sinceTag] = [0, 0]
    parser.on('opentag', ({ name, attributes }) => {
      if (++depth > DEEPEST) throw damaged('its XML is nested too deeply')
      sinceTag = 0
      visitor.open?.(localName(name), attributes)
    })
    parser.on('closetag', ({ name }) => {
      depth--
      visitor.close?.(localName(name))
    })
    if (visitor.text) {
      parser.on('text', visitor.text)
      parser.on('cdata', visitor.text)
    }
    try {
      for await (const text of this.text(part)) {
        sinceTag += text.length
        if (sinceTag > LONGEST_TOKEN) throw damaged('a tag or text in it is far longer than a cell can be')
        parser.write(text)
        yield
      }
      parser.close()
    } catch (error) {
      refuse(error)
    }
  }

  /** One decoder reads the whole part, so a character may straddle two chunks. */
  async *text(part: string): AsyncGenerator<string> {
    const entry = this.parts.get(part.toLowerCase())
    if (!entry) throw damaged('one of its parts is missing')
    const zip = await openPromise(this.path, { autoClose: false })
    try {
      let decoder: InstanceType<typeof TextDecoder> | undefined
      for await (const chunk of await zip.openReadStreamPromise(entry)) {
        decoder ??= new TextDecoder(chunk[0] === 0xff ? 'utf-16le' : chunk[0] === 0xfe ? 'utf-16be' : 'utf-8')
        yield decoder.decode(chunk, { stream: true })
      }
    } catch (error) {
      refuse(error)
    } finally {
      zip.close()
    }
  }
}

/** An attribute that has a prefix, whichever the file chose. */
export function prefixed(attributes: Attributes, name: string): string | undefined {
  return Object.entries(attributes).find(([key]) => key.endsWith(`:${name}`))?.[1]
}

function localName(name: string): string {
  const colon = name.indexOf(':')
  return colon < 0 ? name : name.slice(colon + 1)
}

/** A fault of the disk is ours, and is not blamed on the file. */
function refuse(error: unknown): never {
  if (error instanceof Problem || (error instanceof Error && 'syscall' in error)) throw error
  throw damaged('it is cut short or corrupt')
}
