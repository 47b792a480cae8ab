import type { ComponentChildren } from 'preact'
import { useEffect } from 'preact/hooks'

interface Props {
  readonly title: string
  readonly summary?: ComponentChildren
  readonly actions?: ComponentChildren
  readonly children?: ComponentChildren
}

export function Page({ title, summary, actions, children }: Props) {
  useEffect(() => {
    document.title = `${title} · Scrip`
  }, [title])
  return (
    <div class="page">
      <div class="heading">
        <div>
          <h1>{title}</h1>
          {summary && <p class="muted">{summary}</p>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </div>
      {children}
    </div>
  )
}

export function Section({ title, summary, actions, children }: Props) {
  return (
    <section class="stack">
      <div class="heading">
        <div>
          <h2>{title}</h2>
          {summary && <p class="muted">{summary}</p>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </div>
      {children}
    </section>
  )
}

/** Named values. One that is absent is left out. */
export function Facts({ facts }: { facts: Record<string, ComponentChildren> }) {
  const known = Object.entries(facts).filter(([, value]) => value !== undefined && value !== null && value !== false)
  return (
    <dl class="facts">
      {known.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  )
}

/** One figure. Put several in an element of class `grid`. */
export function Stat({ label, value, children }: { label: string; value: string; children?: ComponentChildren }) {
  return (
    <div class="card stat">
      <span class="muted">{label}</span>
      <strong>{value}</strong>
      {children}
    </div>
  )
}
