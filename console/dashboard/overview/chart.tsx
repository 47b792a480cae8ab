import { useEffect, useRef, useState } from 'preact/hooks'
import { useLoad } from '../../ui/async.js'
import { Failure } from '../../ui/states.js'
import type { Bars, Plot } from './plot.js'

interface Props extends Bars {
  readonly title: string
  /** Each value in exact words. The numbers only size the bars. */
  readonly texts: readonly string[]
  readonly money?: boolean
}

export function Chart({ title, names, values, texts, money = false }: Props) {
  const library = useLoad(() => import('./plot.js'), [])
  const box = useRef<HTMLDivElement>(null)
  const [plot, setPlot] = useState<Plot>()
  const [pointed, setPointed] = useState<number>()
  useEffect(() => {
    if (!box.current || !library.value) return
    const drawn = library.value.plot(box.current, money, setPointed)
    setPlot(drawn)
    return drawn.destroy
  }, [library.value, money])
  useEffect(() => plot?.show({ names, values }), [plot, names.join(), values.join()])
  const peak = values.indexOf(Math.max(...values))
  const flat = values.every((value) => value === 0)
  const shown = pointed ?? peak
  const gist = flat ? 'None in this period' : `Highest: ${texts[peak]}, ${names[peak]}`
  return (
    <section class="card stack">
      <div class="heading">
        <h2>{title}</h2>
        <span class="muted">{pointed === undefined ? gist : `${texts[shown]}, ${names[shown]}`}</span>
      </div>
      <Failure error={library.error && 'The chart did not load. Its figures are in the table below.'} />
      <div ref={box} class="chart" role="img" aria-label={`${title}, from ${names[0]} to ${names.at(-1)}. ${gist}.`} />
    </section>
  )
}
