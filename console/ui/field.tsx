import type { ComponentChildren } from 'preact'
import { useId } from 'preact/hooks'

interface Common {
  readonly label: string
  readonly hint?: ComponentChildren
  readonly value: string
  onChange(value: string): void
}

interface Typed extends Common {
  readonly type?: 'text' | 'search' | 'password' | 'date' | 'datetime-local' | 'url'
  readonly placeholder?: string
  readonly required?: boolean
  readonly pattern?: string
  readonly maxLength?: number
  readonly inputMode?: 'numeric' | 'decimal'
  /** Makes it a text area. */
  readonly rows?: number
}

export function Field({ label, hint, onChange, rows, type = 'text', pattern, ...rest }: Typed) {
  const id = useId()
  const shared = {
    ...rest,
    id,
    autocomplete: 'off',
    spellcheck: false,
    'aria-describedby': hint ? `${id}-hint` : undefined,
    onInput: (event: { currentTarget: { value: string } }) => onChange(event.currentTarget.value),
  }
  return (
    <Labelled id={id} label={label} hint={hint}>
      {rows ? <textarea {...shared} rows={rows} /> : <input {...shared} type={type as 'text'} pattern={pattern} />}
    </Labelled>
  )
}

type Options = readonly (readonly [value: string, text: string])[]

export function Select({ label, hint, value, onChange, options }: Common & { options: Options }) {
  const id = useId()
  return (
    <Labelled id={id} label={label} hint={hint}>
      <select
        id={id}
        value={value}
        aria-describedby={hint ? `${id}-hint` : undefined}
        onChange={(event) => onChange(event.currentTarget.value)}
      >
        {options.map(([option, text]) => (
          <option key={option} value={option}>
            {text}
          </option>
        ))}
      </select>
    </Labelled>
  )
}

export function Form({ onSubmit, children }: { onSubmit(): unknown; children: ComponentChildren }) {
  return (
    <form
      class="stack"
      onSubmit={(event) => {
        event.preventDefault()
        // A field that is then locked would lose the focus.
        if (document.activeElement?.closest('fieldset')) event.submitter?.focus()
        onSubmit()
      }}
    >
      {children}
    </form>
  )
}

/** Fields that cannot be changed while `locked`. */
export function Fields({ locked, children }: { locked: boolean; children: ComponentChildren }) {
  return (
    <fieldset class="stack" disabled={locked}>
      {children}
    </fieldset>
  )
}

function Labelled(props: Pick<Common, 'label' | 'hint'> & { id: string; children: ComponentChildren }) {
  return (
    <div class="field">
      <label for={props.id}>{props.label}</label>
      {props.children}
      {props.hint && <small id={`${props.id}-hint`}>{props.hint}</small>}
    </div>
  )
}
