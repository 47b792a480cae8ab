export type Step = 'hour' | 'day' | 'month'

const periods = [
  { id: '24h', name: '24 hours', step: 'hour', steps: 24 },
  { id: '7d', name: '7 days', step: 'day', steps: 7 },
  { id: '30d', name: '30 days', step: 'day', steps: 30 },
  { id: '90d', name: '90 days', step: 'day', steps: 90 },
  { id: '12m', name: '12 months', step: 'month', steps: 12 },
] as const

export type Period = (typeof periods)[number]

export const periodOptions = periods.map(({ id, name }) => [id, `Last ${name}`] as const)

export function periodOf(id: string | null | undefined): Period {
  return periods.find((period) => period.id === id) ?? periods[2]
}

/** Whole steps in UTC, the last of them the one that is running. `back` goes that many periods earlier. */
export function rangeOf({ step, steps }: Period, now: number, back = 0) {
  const end = 1 - back * steps
  return { from: startOf(step, now, end - steps), to: startOf(step, now, end) }
}

function startOf(step: Step, now: number, ahead: number): string {
  const date = new Date(now)
  if (step === 'month') return new Date(Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + ahead)).toISOString()
  const length = step === 'hour' ? 3_600_000 : 86_400_000
  return new Date((Math.floor(now / length) + ahead) * length).toISOString()
}

const stepFormats: Record<Step, Intl.DateTimeFormatOptions> = {
  hour: { hour: '2-digit', minute: '2-digit', hourCycle: 'h23' },
  day: { day: 'numeric', month: 'short' },
  month: { month: 'short', year: 'numeric' },
}

export function stepNames(series: readonly { at: string }[], step: Step): string[] {
  const format = new Intl.DateTimeFormat(undefined, { ...stepFormats[step], timeZone: 'UTC' })
  return series.map(({ at }) => format.format(new Date(at)))
}
