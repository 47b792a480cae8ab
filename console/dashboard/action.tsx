import type { ComponentChildren } from 'preact'
import { useMemo, useState } from 'preact/hooks'
import { Problem } from '../../src/values/problem.js'
import { useAction } from '../ui/async.js'
import { Button } from '../ui/button.js'
import { Code } from '../ui/copy.js'
import { Dialog } from '../ui/dialog.js'
import { Form } from '../ui/field.js'
import { Failure } from '../ui/states.js'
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

const unknownOutcome = 'The exchange did not answer, so this may have been done. Trying again here cannot do it twice.'

/** Every management action goes through this: it asks first, and shows the command-line twin. */
export function ActionDialog({ title, confirm, danger, twin, run, onClose, children }: Props) {
  const { admin, acted } = useDesk()
  // The twin spells out the whole request, so the key changes only when the request does.
  const key = useMemo(() => crypto.getRandomValues(new Uint32Array(4)).join('-'), [twin])
  const action = useAction(async () => {
    const news = await run(admin.once(key))
    onClose()
    acted(news)
  })
  const lost = action.error instanceof Problem && ['unreachable', 'unexpected_answer'].includes(action.error.code)
  return (
    <Dialog title={title} busy={action.busy} onClose={onClose}>
      <Form onSubmit={action.run}>
        {children}
        <Code title="Command line" text={twin} />
        <Failure error={lost ? unknownOutcome : action.error} />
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
