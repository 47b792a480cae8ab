import { randomUUID } from 'node:crypto'

/** An id that sorts by time, so that the ledger's indexes grow at one end. It is unique, not secret. */
export function newId(prefix: string, now: number): string {
  const random = randomUUID()
  return `${prefix}_${now.toString(36).padStart(9, '0')}${random.slice(24)}${random.slice(0, 4)}`
}

export function isId(text: string): boolean {
  return /^[a-z]{3}_[\da-z]{25}$/.test(text)
}

/** When an id was made. */
export function timeOf(id: string): number {
  return Number.parseInt(id.slice(4, 13), 36)
}
