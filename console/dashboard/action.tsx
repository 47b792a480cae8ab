import type { ComponentChildren } from 'preact'
import { useState } from 'preact/hooks'
import { InputError, Problem } from '../../src/values/problem.js'
import { useAction } from '../ui/async.js'
import { Button } from '../ui/button.js'
import { Code } from '../ui/copy.js'
import { Dialog } from '../ui/dialog.js'
import { Fields, Form } from '../ui/field.js'
import { Failure, Notice } from '../ui/states.js'
import { type Admin, useDesk } from './admin.js'

interface Props {
  readonly title: string
  /** The text of the button that does it. */
  readonly confirm: string
  readonly danger?: boolean
  /** The command that does the same. */
  readonly twin: string
  /** Gives what to tell the operator afterwards. */
  run(admin: Admin): Promise<string>
  onClose(): void
  readonly children: ComponentChildren
}

const unknownOutcome =
  'The outcome is unknown, so this may have been done. Trying again here cannot do it twice. ' +
  'If you cancel, look in the log before you start afresh.'

/** No whole answer came from the exchange. */
function isLost(error: unknown): boolean {
  if (error instanceof Problem) return ['unreachable', 'unexpected_answer'].includes(error.code)
  return !(error instanceof InputError)
}

/** Whether it is certain that nothing was done. */
function isRefusal(error: unknown): boolean {
  return !isLost(error) && !(error instanceof Problem && error.status >= 500)
}

/** Every management action goes through this: it asks first, and shows the command-line twin. */
export function ActionDialog({ title, confirm, danger, twin, run, onClose, children }: Props) {
  const { admin, acted } = useDesk()
  // The key of a try whose outcome is unknown. From then on the request cannot change, and every try has this key.
  const [doubted, setDoubted] = useState<string>()
  const action = useAction(async () => {
    const key = doubted ?? crypto.getRandomValues(new Uint32Array(4)).join('-')
    const news = await run(admin.once(key)).catch((error) => {
      if (!isRefusal(error)) setDoubted(key)
      throw error
    })
    onClose()
    acted(news)
  })
  return (
    <Dialog title={title} busy={action.busy} onClose={onClose}>
      <Form onSubmit={action.run}>
        <Fields locked={action.busy || doubted !== undefined}>{children}</Fields>
        <Code title="Command line" text={twin} />
        {doubted && <Notice tone="warn">{unknownOutcome}</Notice>}
        <Failure error={!isLost(action.error) && action.error} />
        <div class="row end">
          <Button disabled={action.busy} onClick={onClose}>
            Cancel
          </Button>
          <Button type="submit" kind={danger ? 'danger' : 'primary'} busy={action.busy}>
            {confirm}
          </Button>
        </div>
      </Form>
    </Dialog>
  )
}

interface OpenerProps {
  readonly text: string
  readonly label?: string
  readonly kind?: 'primary' | 'plain' | 'quiet' | 'danger'
  children(close: () => void): ComponentChildren
}

/** A button that opens a dialog, which starts afresh each time. */
export function Opener({ text, label, kind, children }: OpenerProps) {
  const [open, setOpen] = useState(false)
  return (
    <>
      <Button kind={kind} label={label} onClick={() => setOpen(true)}>
        {text}
      </Button>
      {open && children(() => setOpen(false))}
    </>
  )
}
