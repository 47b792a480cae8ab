import type { ComponentChildren } from 'preact'
import type { Load } from './async.js'
import type { Tone } from './badge.js'
import { Button } from './button.js'

export function Empty({ title, children }: { title: string; children?: ComponentChildren }) {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children}
    </div>
  )
}

export function Loading({ children = 'Loading' }: { children?: ComponentChildren }) {
  return (
    <div class="loading" role="status">
      <span class="spinner" />
      {children}
    </div>
  )
}

export function Notice({ tone = 'info', children }: { tone?: Tone; children: ComponentChildren }) {
  return (
    <div class={`notice ${tone}`} role={tone === 'bad' ? 'alert' : 'status'}>
      {children}
    </div>
  )
}

/** Shows nothing while there is no error. */
export function Failure({ error, retry }: { error: unknown; retry?(): void }) {
  if (!error) return null
  return (
    <Notice tone="bad">
      <span>{wordsOf(error)}</span>
      {retry && <Button onClick={retry}>Try again</Button>}
    </Notice>
  )
}

/** What was read, or that it is on its way, or why it is not. */
export function Loaded<T>({ load, children }: { load: Load<T>; children(value: T): ComponentChildren }) {
  if (load.error) return <Failure error={load.error} retry={load.reload} />
  return load.value === undefined ? <Loading /> : children(load.value)
}

/** Wallets throw plain objects, and viem's full messages run to many lines. */
function wordsOf(error: unknown): string {
  const { shortMessage, message }: { shortMessage?: unknown; message?: unknown } = Object(error)
  return String(shortMessage ?? message ?? error)
}
