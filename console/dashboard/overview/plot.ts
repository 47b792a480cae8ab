import 'uplot/dist/uPlot.min.css'
import uPlot from 'uplot'

export interface Bars {
  readonly names: readonly string[]
  readonly values: readonly number[]
}

export interface Plot {
  show(bars: Bars): void
  destroy(): void
}

const height = 190
const wholeSteps = Array.from({ length: 18 }, (_, power) => [1, 2, 5].map((lead) => lead * 10 ** power)).flat()

/** A bar for each step, which follows its box's width and the colour scheme. `onPoint` gets the bar under the pointer. */
export function plot(box: HTMLElement, money: boolean, onPoint: (index: number | undefined) => void): Plot {
  let names: readonly string[] = []
  const style = getComputedStyle(box)
  const colour = (name: string) => () => style.getPropertyValue(name)
  const axis = { stroke: colour('--muted'), font: `12px ${style.fontFamily}`, ticks: { show: false } }
  const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 })
  const tick = (value: number) => `${value < 0 ? '−' : ''}${money ? '$' : ''}${compact.format(Math.abs(value))}`
  const options: uPlot.Options = {
    width: box.clientWidth,
    height,
    padding: [10, 18, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
    scales: {
      x: { time: false, range: () => [-0.6, names.length - 0.4] },
      y: { range: (_, least, most) => [Math.min(0, least * 1.1), most > 0 ? most * 1.1 : 1] },
    },
    axes: [
      {
        ...axis,
        ...{ grid: { show: false }, size: 28, gap: 10, space: 64, incrs: [1, 2, 3, 4, 6, 7, 14, 21, 30, 60] },
        values: (_, splits) => splits.map((index) => names[index] ?? ''),
      },
      {
        ...axis,
        ...{ grid: { stroke: colour('--line'), width: 1 }, space: 26, ...(!money && { incrs: wholeSteps }) },
        size: (_, labels) => 14 + 7 * Math.max(2, ...(labels ?? []).map((label) => label.length)),
        values: (_, splits) => splits.map(tick),
      },
    ],
    series: [
      {},
      {
        ...{ fill: colour(money ? '--accent-fill' : '--bar'), width: 0, points: { show: false } },
        paths: uPlot.paths.bars?.({ size: [0.68, 36], radius: 0.15 }),
      },
    ],
    hooks: { setCursor: [({ cursor }) => onPoint(cursor.idx ?? undefined)] },
  }
  const chart = new uPlot(options, [[], []], box)
  const resizes = new ResizeObserver(() => chart.setSize({ width: box.clientWidth, height }))
  resizes.observe(box)
  const scheme = matchMedia('(prefers-color-scheme: dark)')
  scheme.onchange = () => chart.redraw(false)
  return {
    show(bars) {
      names = bars.names
      chart.setData([bars.values.map((_, index) => index), [...bars.values]])
    },
    destroy() {
      scheme.onchange = null
      resizes.disconnect()
      chart.destroy()
    },
  }
}
