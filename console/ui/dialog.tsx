import type { ComponentChildren } from 'preact'
import { useId, useLayoutEffect, useRef } from 'preact/hooks'
import { Button } from './button.js'

interface Props {
  readonly title: string
  /** While it is set, the dialog cannot be dismissed. */
  readonly busy?: boolean
  readonly wide?: boolean
  onClose(): void
  readonly children: ComponentChildren
}

/** It is open for as long as it is drawn. The browser keeps the focus inside, and gives it back afterwards. */
export function Dialog({ title, busy, wide, onClose, children }: Props) {
  const id = useId()
  const dialog = useRef<HTMLDialogElement>(null)
  useLayoutEffect(() => {
    const element = dialog.current
    element?.showModal()
    element?.querySelector<HTMLElement>('input, select, textarea')?.focus()
    return () => element?.close()
  }, [])
  function closed(element: HTMLDialogElement) {
    if (!element.isConnected) return
    // A browser that does not know `closedby` lets a second Escape through, whatever `cancel` says.
    if (busy) element.showModal()
    else onClose()
  }
  return (
    <dialog
      ref={dialog}
      class={wide ? 'wide' : undefined}
      aria-labelledby={id}
      closedby={busy ? 'none' : 'closerequest'}
      onCancel={(event) => busy && event.preventDefault()}
      onClose={(event) => closed(event.currentTarget)}
    >
      <div class="heading">
        <h2 id={id}>{title}</h2>
        <Button kind="quiet" label="Close" disabled={busy} onClick={onClose}>
          ×
        </Button>
      </div>
      <div class="stack">{children}</div>
    </dialog>
  )
}
