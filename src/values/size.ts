import { InputError } from './problem.js'

const maxLength = 40
const example = 'write a size such as 512B, 16KB or 10MB'

/** Reads `16KB`, `1.5 MiB` or a bare count as bytes. As in web servers' settings, a kilobyte is 1024 bytes. */
export function parseSize(typed: string): number {
  const match = typed.length <= maxLength && /^(\d+)(?:\.(\d+))?\s*(?:([kmg])(?:i?b)?|b|bytes?)?$/i.exec(typed.trim())
  if (!match) throw new InputError(example)
  const [, whole = '', fraction = '', prefix] = match
  if (prefix === undefined && fraction !== '') throw new InputError(`a byte has no parts: ${example}`)
  const power = prefix === undefined ? 0 : 'kmg'.indexOf(prefix.toLowerCase()) + 1
  const bytes = (BigInt(whole + fraction) * 1024n ** BigInt(power)) / 10n ** BigInt(fraction.length)
  if (bytes > Number.MAX_SAFE_INTEGER) throw new InputError('it is too large to count: write a smaller size')
  return Number(bytes)
}
