import type { ComponentChildren } from 'preact'
import { useState } from 'preact/hooks'
import { Button } from '../ui/button.js'
import { Empty } from '../ui/states.js'
import type { Ask, Reply, Route } from './admin.js'
import { Live, useRoute } from './live.js'

type ListRoute = { [R in Route]: Reply<R> extends { next: string | null } ? R : never }[Route]

interface Props<R extends ListRoute> {
  readonly route: R
  readonly filter?: Ask<R>['query']
  readonly paused?: boolean
  /** For a list with nothing on any page. */
  readonly empty: ComponentChildren
  children(page: Reply<R>, empty: ComponentChildren): ComponentChildren
}

const limit = 25

/** A live list, one page at a time. */
export function Paged<R extends ListRoute>({ route, filter, paused, empty, children }: Props<R>) {
  const subject = JSON.stringify([route, filter])
  const [place, setPlace] = useState({ subject, trail: [] as string[] })
  const trail = place.subject === subject ? place.trail : []
  const query = Object.assign({ limit, after: trail.at(-1) }, filter)
  const load = useRoute(route, { query }, paused)
  const next = (load.value as { next: string | null } | undefined)?.next
  const paged = Boolean(next) || trail.length > 0
  const gap = <Empty title="Nothing on this page">{next && 'Older pages may have more.'}</Empty>
  return (
    <div class="stack">
      <Live load={load}>{(page) => children(page, paged ? gap : empty)}</Live>
      {paged && (
        <div class="row end">
          <span class="muted">Page {trail.length + 1}</span>
          <Button disabled={trail.length === 0} onClick={() => setPlace({ subject, trail: trail.slice(0, -1) })}>
            Newer
          </Button>
          <Button disabled={next === null} onClick={() => next && setPlace({ subject, trail: [...trail, next] })}>
            Older
          </Button>
        </div>
      )}
    </div>
  )
}
