import { useEffect, useState } from 'preact/hooks'
import { href, usePlace } from '../shell/router.js'
import { Field } from '../ui/field.js'
import { capitalised } from './cells.js'

/** A page's filters live in its address, so that a link or the back button restores them. */
export function useFilters<const Name extends string>(names: readonly Name[]) {
  const { segments, query } = usePlace()
  const filters = Object.fromEntries(names.map((name) => [name, query.get(name) ?? ''])) as Record<Name, string>
  function set(changes: Partial<Record<Name, string>>) {
    location.replace(href(segments, { ...filters, ...changes }))
  }
  return { filters, set, filtered: Object.values(filters).some(Boolean), cleared: href(segments) }
}

export function anyOf(all: string, values: readonly string[]) {
  return [['', all] as const, ...values.map((value) => [value, capitalised(value)] as const)]
}

interface SearchProps {
  readonly label: string
  readonly placeholder: string
  readonly value: string
  onChange(value: string): void
}

/** It reports what was typed once the typing rests. */
export function Search({ value, onChange, ...rest }: SearchProps) {
  const [typed, setTyped] = useState(value)
  useEffect(() => setTyped((text) => (text.trim() === value ? text : value)), [value])
  useEffect(() => {
    if (typed.trim() === value) return
    const timer = setTimeout(() => onChange(typed.trim()), 300)
    return () => clearTimeout(timer)
  }, [typed, value, onChange])
  return <Field {...rest} type="search" value={typed} onChange={setTyped} />
}

export function Chip({ name, value, onRemove }: { name: string; value: string; onRemove(): void }) {
  return (
    <button type="button" class="chip" onClick={onRemove}>
      <span class="unseen">Remove the filter</span>
      <span class="muted nowrap">{capitalised(name)}</span>
      <bdi class="clipped">{value}</bdi>
      <span aria-hidden="true">×</span>
    </button>
  )
}
