import type { Cell } from './cell.js'

const DAY = 86_400_000
/** 1970-01-01 in the 1900 system, and the days between that system and the 1904 one. */
const [UNIX_EPOCH, SHIFT_1904] = [25_569, 1462]
const LAST_DAY = 2_958_465
const LONGEST_FORMAT = 255

export type NumberReader = (raw: string) => Cell

/** Reads the numbers of one format. Their text keeps every digit and is the same in every locale. */
export function numberReader(code: string | undefined, is1904: boolean): NumberReader {
  const format = code && code.length <= LONGEST_FORMAT && !/^(general|@)$/i.test(code) ? code : undefined
  // A section with a condition, as in the formats for phone numbers, is not the general one.
  const section = format?.split(';').find((part) => !/\[[<>=]/.test(part)) ?? ''
  const symbols = section.replace(/"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|general/gi, '').toLowerCase()
  const isTime = /[hs]/.test(symbols)
  const isDate = /[dy]/.test(symbols) || (!isTime && symbols.includes('m'))
  const isCode = /^[0#() +/-]+$/.test(symbols) && /00|#[ -]#/.test(symbols)
  return (raw) => {
    const value = Number(raw)
    if (!raw.trim() || !Number.isFinite(value)) return raw
    // A number cannot hold these digits, so they go on as text.
    if (/^-?\d{16,}$/.test(raw)) return raw
    if (!format) return { text: plain(value), number: value }
    if ((isDate || isTime) && value >= 0 && value <= LAST_DAY) {
      if (!isDate && (value < 1 || symbols.includes('['))) return { text: clock(value), number: value, format }
      const number = is1904 ? value + SHIFT_1904 : value
      return { text: calendar(number, isTime), number, format }
    }
    if (isCode && Number.isSafeInteger(value) && value >= 0)
      return { text: fill(section, value), number: value, format }
    return { text: symbols.includes('%') ? `${plain(value * 100)}%` : plain(value), number: value, format }
  }
}

/** Excel keeps 15 digits, and the rest is the noise of binary fractions. */
function plain(value: number): string {
  if (Number.isSafeInteger(value)) return String(value)
  const short = String(Number(value.toPrecision(15)))
  if (!short.includes('e') || Math.abs(Math.log10(Math.abs(value))) > 30) return short
  return value.toLocaleString('en-US', { useGrouping: false, maximumSignificantDigits: 15 })
}

function calendar(days: number, withTime: boolean): string {
  // The 1900 system counts a 29 February 1900 that never was.
  const time = Math.round(((days < 60 ? days + 1 : days) - UNIX_EPOCH) * 86_400) * 1000
  const stamp = new Date(time).toISOString()
  return withTime || time % DAY !== 0 ? `${stamp.slice(0, 10)} ${stamp.slice(11, 19)}` : stamp.slice(0, 10)
}

function clock(days: number): string {
  const seconds = Math.round(days * 86_400)
  const parts = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60, seconds % 60]
  return parts.map((part) => String(part).padStart(2, '0')).join(':')
}

/** Sets digits into a format such as `00000` or `(000) 000-0000`, from the right. */
function fill(section: string, value: number): string {
  const tokens = section.replace(/\[[^\]]*\]|[_*]./g, '').match(/"[^"]*"|\\.|./g) ?? []
  const first = tokens.findIndex((token) => token === '0' || token === '#')
  const digits = [...String(value)]
  return tokens.reduceRight((text, token, at) => {
    if (token !== '0' && token !== '#') return token.replace(/^\\|"/g, '') + text
    return (digits.splice(at === first ? 0 : -1).join('') || (token === '0' ? '0' : '')) + text
  }, '')
}
