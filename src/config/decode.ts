import { decodeText } from '../values/text.js'
import type { Faults } from './config-error.js'

export const maxFileSize = 1024 * 1024

/**
 * A config's text with `\n` line ends, however it was saved. Bytes that are not text become U+FFFD, which is refused
 * in a key or a value but does no harm in a comment.
 */
export function decode(source: string | Uint8Array, faults: Faults): string {
  if (Buffer.byteLength(source) > maxFileSize) {
    throw faults.fatal(undefined, 'is larger than 1MB: check that it is the right file, or join routes with /*')
  }
  const decoded = typeof source === 'string' ? source : decodeText(source)
  const text = decoded
    .replace(/^\uFEFF+/, '')
    .replace(/\r+\n?/g, (ends) => (ends.endsWith('\n') ? '\n' : '\n'.repeat(ends.length)))
  const control = text.search(/[^\P{Cc}\t\n\u0080-\u009F]/u)
  if (control >= 0) {
    const line = text.slice(0, control).split('\n').length
    throw faults.fatal(line, `has the control character ${text[control]}: remove it, or save the file as UTF-8 text`)
  }
  return text
}
