import type { Archive } from './archive.js'
import { type FileLimits, pastLimit } from './limits.js'

export type SharedStrings = (index: number) => string | undefined

/** Gathers the runs of a string, shared or inline, without the phonetic guides that Japanese text carries. */
export class RichText {
  private text = ''
  private inRun = false
  private inGuide = false

  constructor(private readonly limits: FileLimits) {}

  mark(name: string, isOpen: boolean): void {
    if (name === 't') this.inRun = isOpen
    else if (name === 'rPh') this.inGuide = isOpen
  }

  add(text: string): void {
    if (!this.inRun || this.inGuide) return
    this.text += text
    if (this.text.length > this.limits.rowCharacters) throw pastLimit(this.limits, 'cellCharacters')
  }

  take(): string {
    const text = unescapeText(this.text)
    this.text = ''
    return text
  }
}

/** A workbook writes characters that XML forbids as `_x000B_`. */
export function unescapeText(text: string): string {
  if (!text.includes('_x')) return text
  return text.replace(/_x([\da-fA-F]{4})_/g, (_, code) => String.fromCharCode(Number.parseInt(code, 16)))
}

/** Packs them into one buffer: as strings they would take several times the room, and keep all the XML alive. */
export async function readSharedStrings(archive: Archive, part: string, limits: FileLimits): Promise<SharedStrings> {
  // UTF-8 is at most half as long again as UTF-16, and pages that are never written take no memory.
  const bytes = Buffer.allocUnsafeSlow(Math.min(2 * (archive.sizeOf(part) ?? 0), limits.sharedStringBytes))
  const offsets = [0]
  const rich = new RichText(limits)
  let used = 0
  await archive.visit(part, {
    open: (name) => rich.mark(name, true),
    text: (text) => rich.add(text),
    close(name) {
      if (name !== 'si') return rich.mark(name, false)
      const text = rich.take()
      if (text.length > limits.cellCharacters) throw pastLimit(limits, 'cellCharacters')
      if (offsets.length > limits.sharedStrings) throw pastLimit(limits, 'sharedStrings')
      if (used + Buffer.byteLength(text) > bytes.length) throw pastLimit(limits, 'sharedStringBytes')
      used += bytes.write(text, used)
      offsets.push(used)
    },
  })
  return (index) => {
    const [start, end] = [offsets[index], offsets[index + 1]]
    return start === undefined || end === undefined ? undefined : bytes.toString('utf8', start, end)
  }
}
