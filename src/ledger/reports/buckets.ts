/* A bucket is a month, a day or an hour in UTC, named by the start of its time in ISO 8601: 2027-01, 2027-01-31T23. */

export type Step = 'hour' | 'day' | 'month'

export const hour = 3_600_000
const lengths = { hour, day: 24 * hour }
const letters = { hour: 13, day: 10, month: 7 }

export function bucketOf(at: number, step: Step): string {
  return new Date(at).toISOString().slice(0, letters[step])
}

/** The start of the step that holds `at`, or of one that is `later` steps on. */
export function startOf(at: number, step: Step, later = 0): number {
  if (step !== 'month') return (Math.floor(at / lengths[step]) + later) * lengths[step]
  const date = new Date(at)
  return Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + later)
}

/** The fewest buckets that cover a range exactly. Its ends are whole hours. */
export function bucketsOver(from: number, to: number): string[] {
  const buckets: string[] = []
  for (let at = from; at < to; ) {
    const fits = (step: Step) => startOf(at, step) === at && startOf(at, step, 1) <= to
    const step = (['month', 'day'] as const).find(fits) ?? 'hour'
    buckets.push(bucketOf(at, step))
    at = startOf(at, step, 1)
  }
  return buckets
}
