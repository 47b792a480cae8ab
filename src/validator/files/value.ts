import { type Cell, textOf } from './cell.js'

export type Kind = 'email' | 'url'

/** How much a value looks like an address or a URL. It steers detection, and says nothing about validity. */
export const Likeness = { none: 0, some: 1, clear: 2 } as const

const CLEAR = {
  email: /^[^\s@,;|/]+@[^\s@,;|/.]+\.[^\s@,;|/]+$/,
  url: /^(?:https?:\/\/|www\.)[^\s/?#,;|]+(?:[/?#]\S*)?$/i,
}
const SOME = {
  email: /@/,
  url: /^[a-z]+:\/\/|^(?:[\p{L}\d-]+\.)+[a-z]{2,6}(?:[/:?]\S*)?$/u,
}
const LONGEST_JUDGED = 2048
const UNSEEN = /[\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]/g

export function likeness(value: string, kind: Kind): number {
  const start = value.slice(0, LONGEST_JUDGED)
  if (CLEAR[kind].test(start)) return Likeness.clear
  return SOME[kind].test(start) ? Likeness.some : Likeness.none
}

/** The address or URL in a cell. Text wins over a link, because editing a cell's text leaves its old link behind. */
export function valueIn(cell: Cell | undefined, kind: Kind): string {
  const text = unwrap(textOf(cell), kind)
  if (typeof cell !== 'object' || !cell.link) return text
  const isLink = (kind === 'email' ? /^mailto:/i : /^https?:/i).test(cell.link)
  const isWhole = kind === 'email' ? text.includes('@') : /^https?:\/\//i.test(text) && !/(…|\.\.\.)$/.test(text)
  return isLink && !isWhole ? unwrap(cell.link, kind) : text
}

/** The target and label of a `HYPERLINK` formula, if the target is written out in it. */
export function hyperlinkIn(formula: string): { link: string; label: string } | undefined {
  const match = /^=?\s*HYPERLINK\(\s*"((?:[^"]|"")*)"\s*(?:\)|[,;]\s*(?:"((?:[^"]|"")*)"\s*\))?)/i.exec(formula)
  if (!match?.[1]) return undefined
  return { link: match[1].replaceAll('""', '"'), label: (match[2] ?? match[1]).replaceAll('""', '"') }
}

function unwrap(text: string, kind: Kind): string {
  let value = text.replace(UNSEEN, '').trim()
  if (value.startsWith('=')) value = hyperlinkIn(value)?.link ?? /^="([^"]*)"$/.exec(value)?.[1] ?? value
  if (value.endsWith('>')) value = bracketed(value)
  if (value.includes('"') || value.startsWith("'")) value = unquoted(value)
  return kind === 'email' && /^mailto:/i.test(value) ? recipient(value) : value
}

/** `Name <a@b>`. A list of them stays whole, so that it is reported rather than half checked. */
function bracketed(value: string): string {
  const open = value.indexOf('<')
  return open >= 0 && open === value.lastIndexOf('<') ? value.slice(open + 1, -1).trim() : value
}

/** Drops quotes around the value and a stray one at either end, but not those of `"a b"@c`. */
function unquoted(value: string): string {
  return (/^"?([^"]*)"?$/.exec(value)?.[1] ?? value).replace(/^'(.*)'$/, '$1').trim()
}

function recipient(link: string): string {
  const address = link.replace(/^mailto:\/*/i, '').split('?', 1)[0] ?? ''
  try {
    return decodeURIComponent(address).trim()
  } catch {
    return address.trim()
  }
}
