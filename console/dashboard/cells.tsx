import { href } from '../shell/router.js'
import { Badge, type Tone } from '../ui/badge.js'
import { CopyButton } from '../ui/copy.js'
import { short } from '../ui/format.js'

export function pageAt(segments: readonly string[], query?: Record<string, string | undefined>): string {
  return href(['dashboard', ...segments], query)
}

export function capitalised(text: string): string {
  return text.replaceAll('_', ' ').replace(/^./, (first) => first.toUpperCase())
}

const tones: Record<Exclude<Tone, 'neutral'>, readonly string[]> = {
  good: ['settled', 'active', 'paid', 'balanced', 'delivered', 'done', 'ready', 'on_sale'],
  warn: ['pending', 'open', 'begun', 'refused'],
  bad: ['failed', 'unbalanced'],
  info: ['running'],
}

export function State({ state }: { state: string }) {
  const tone = (['good', 'warn', 'bad', 'info'] as const).find((name) => tones[name].includes(state))
  return <Badge tone={tone}>{capitalised(state)}</Badge>
}

export function When({ at, seconds }: { at: string | null; seconds?: boolean }) {
  if (at === null) return <None />
  const date = new Date(at)
  const year = date.getFullYear() === new Date().getFullYear() ? undefined : 'numeric'
  const clock = { hour: '2-digit', minute: '2-digit', second: seconds ? '2-digit' : undefined } as const
  return (
    <time class="nowrap muted" dateTime={at} title={at}>
      {date.toLocaleString(undefined, { year, month: 'short', day: 'numeric', ...clock })}
    </time>
  )
}

export function None() {
  return <span class="muted">—</span>
}

/** An id or an address, shortened for a list. */
export function Id({ id, to }: { id: string | null; to?: string }) {
  if (id === null) return <None />
  const Tag = to ? 'a' : 'span'
  return (
    <Tag class="mono nowrap" title={id} {...(to && { href: to })}>
      {short(id)}
    </Tag>
  )
}

/** An id or an address in full, to copy. */
export function Whole({ what, text }: { what: string; text: string }) {
  return (
    <span class="whole">
      <span class="mono">{text}</span>
      <CopyButton what={what} text={text} />
    </span>
  )
}

/** Someone else's words, cut to one line. Their writing direction cannot reach the text around them. */
export function Clipped({ text }: { text: string }) {
  return (
    <bdi class="clipped" title={text}>
      {text}
    </bdi>
  )
}

export function Buyer({ address }: { address: string }) {
  return <Id id={address} to={pageAt(['payments'], { buyer: address })} />
}
