interface Props<Value extends string> {
  readonly legend: string
  readonly options: readonly Value[]
  readonly chosen: readonly Value[]
  onChange(chosen: Value[]): void
}

export function Check({ label, checked, onChange }: { label: string; checked: boolean; onChange(on: boolean): void }) {
  return (
    <label class="check">
      <input type="checkbox" checked={checked} onChange={(event) => onChange(event.currentTarget.checked)} />
      {label}
    </label>
  )
}

export function Checks<Value extends string>({ legend, options, chosen, onChange }: Props<Value>) {
  return (
    <fieldset class="checks">
      <legend>{legend}</legend>
      {options.map((option) => (
        <Check
          key={option}
          label={option}
          checked={chosen.includes(option)}
          onChange={(on) => onChange(options.filter((other) => (other === option ? on : chosen.includes(other))))}
        />
      ))}
    </fieldset>
  )
}
