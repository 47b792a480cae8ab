/* Descriptions of APIs are seldom valid throughout, so what is of the wrong type reads as absent. */

export type Members = Readonly<Record<string, unknown>>

export function membersOf(value: unknown): Members {
  return typeof value === 'object' && value !== null && !Array.isArray(value) ? (value as Members) : {}
}

export function itemsOf(value: unknown): readonly unknown[] {
  return Array.isArray(value) ? value : []
}

/** Empty when there is none. YAML's spellings of nothing arrive as text. */
export function textOf(value: unknown): string {
  const text = typeof value === 'string' || typeof value === 'number' ? String(value).trim() : ''
  return /^(null|~)$/.test(text) ? '' : text
}

/** Text on one line, with nothing that a terminal or the config's reader would take for more than text. */
export function oneLine(text: string): string {
  return text
    .replace(/[\s\p{Cc}]+/gu, ' ')
    .replace(/[\p{Cs}\uFFFD-\uFFFF]/gu, '?')
    .trim()
}

/** The first paragraph of the first value that has one, cut to the 500 characters that a config takes. */
export function summaryOf(...values: unknown[]): string | undefined {
  const text = values.map((value) => oneLine(textOf(value).split(/\n[ \t\r]*\n/)[0] ?? '')).find(Boolean)
  const characters = [...(text ?? '')]
  return characters.length > 500 ? `${characters.slice(0, 499).join('')}…` : text
}
