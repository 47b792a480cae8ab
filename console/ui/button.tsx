import type { ComponentChildren } from 'preact'

interface Props {
  readonly kind?: 'primary' | 'plain' | 'quiet' | 'danger'
  readonly type?: 'button' | 'submit'
  /** It shows that work goes on, and keeps the focus, which a disabled button would lose. */
  readonly busy?: boolean
  readonly disabled?: boolean
  /** The full name, where the text alone would not say what it acts on. */
  readonly label?: string
  onClick?(): unknown
  readonly children: ComponentChildren
}

export function Button({ kind = 'plain', type = 'button', busy, disabled, label, onClick, children }: Props) {
  return (
    <button
      type={type}
      class={`button ${kind}`}
      disabled={disabled}
      aria-disabled={busy || undefined}
      aria-label={label}
      onClick={(event) => (busy ? event.preventDefault() : onClick?.())}
    >
      {busy && <span class="spinner" />}
      {children}
    </button>
  )
}
