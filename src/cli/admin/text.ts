import { formatUnits } from 'viem/utils'
import { printable } from '../../client/printable.js'
import { table } from '../buyer/text.js'

type Members = Record<string, unknown>

/** What a line of a list leaves to `--json`, or to the command that shows one item. */
const detailed = new Set(['payTo', 'network', 'body', 'discrepancies', 'services', 'balance', 'request', 'address'])
const parts = new Set(['unit', 'symbol', 'decimals'])

/** Any management route's answer, for people: its plain members, and then a section for each list or group. */
export function describe(answer: object, title = ''): string {
  const { next, cursor: _cursor, behind, ...members } = answer as Members
  const entries = Object.entries(members).filter(([name]) => !parts.has(name))
  const plain = entries.filter(([name, value]) => !isSection(name, value))
  const lines = plain.map(([name]) => [name, cell(members, name)])
  const sections = entries.flatMap(([name, value]) => {
    if (!isSection(name, value)) return []
    const heading = printable(`${title} ${name}`.trim())
    return Array.isArray(value) ? `${heading}:${list(value)}` : describe(value, heading)
  })
  return [
    lines.length > 0 && `${title && `${title}:\n`}${table(lines)}`,
    ...sections,
    behind && 'These figures are still catching up with the books.',
    next && `There are more: add --after ${printable(String(next))}`,
  ]
    .filter(Boolean)
    .join('\n\n')
}

function isSection(name: string, value: unknown): value is object {
  if (typeof value !== 'object' || value === null || ['dollars', 'tokens', 'prices'].includes(name)) return false
  return !Array.isArray(value) || typeof value[0] !== 'string'
}

function list(rows: Members[]): string {
  const [first] = rows
  if (!first) return ' none'
  const names = Object.keys(first).filter((name) => !parts.has(name) && !('id' in first && detailed.has(name)))
  return `\n${table([names, ...rows.map((row) => names.map((name) => cell(row, name)))])}`
}

function cell(row: Members, name: string): string {
  const value = row[name]
  if (value === null) return '-'
  if (name === 'dollars') return `$${formatUnits(BigInt(String((value as Members).net)), 6)} net`
  if (name === 'attempts') return (value as Members[]).map(({ status, error }) => status ?? error).join(', ') || '-'
  if (name === 'tokens') return (value as Members[]).map((token) => cell(token, 'net')).join(', ') || '-'
  if (name === 'prices') return (value as Members[]).map((price) => cell(price, 'amount')).join(', ') || 'free'
  if ('unit' in row && ['amount', 'refunded', 'net'].includes(name)) {
    return `${formatUnits(BigInt(String(value)), Number(row.decimals))} ${row.symbol ?? row.unit}`
  }
  return Array.isArray(value) ? value.join(', ') : String(value)
}
