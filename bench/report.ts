/** One line of the benchmark's table. */
export interface Row {
  readonly measure: string
  /** What was measured, on both sides. */
  readonly figures: string
  readonly result: string
  readonly target?: { readonly text: string; readonly met: boolean }
}

export interface Setting {
  /** A scratch folder on the disk under test. */
  readonly folder: string
  readonly upstream: string
  /** 1 for the real thing, and less to check that the benchmark runs. */
  readonly scale: number
}

export const connections = 64

export const whole = (value: number) => Math.round(value).toLocaleString('en-US')

export function atLeast(ratio: number, target: number): Pick<Row, 'result' | 'target'> {
  return { result: `${ratio.toFixed(2)}x`, target: { text: `${target}x or more`, met: ratio >= target } }
}

export function atMost(ratio: number, target: number): Pick<Row, 'result' | 'target'> {
  return { result: `${ratio.toFixed(2)}x`, target: { text: `${target}x or less`, met: ratio <= target } }
}

export function table(rows: readonly Row[]): string {
  const lines = rows.map(({ measure, figures, result, target }) => [
    measure,
    figures,
    result,
    target ? `${target.text}: ${target.met ? 'met' : 'MISSED'}` : '',
  ])
  return [['Measure', 'Figures', 'Result', 'Target'], Array(4).fill('---'), ...lines]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n')
}
