import { useState } from 'preact/hooks'
import { parseDuration } from '../../../src/values/duration.js'
import { Field } from '../../ui/field.js'
import { ActionDialog } from '../action.js'
import type { Admin } from '../admin.js'
import { Check, Checks } from '../checks.js'
import { useRoute } from '../live.js'
import { twin } from '../twin.js'

export function NewOffer({ onClose }: { onClose(): void }) {
  const known = useRoute('GET status', {}, true).value?.services ?? []
  const [typed, setTyped] = useState({ name: '', price: '', credits: '', duration: '' })
  const [services, setServices] = useState<string[]>([])
  const [once, setOnce] = useState(false)
  const { name, price, credits, duration } = typed
  const free = price.trim() === 'free'
  const trial = free && once
  const bound = (field: keyof typeof typed) => ({
    value: typed[field],
    onChange: (value: string) => setTyped((last) => ({ ...last, [field]: value })),
  })
  async function run(admin: Admin) {
    if (!credits && !duration) throw new Error('Give the offer credits, a duration or both.')
    const limits = { credits: credits || undefined, duration: duration ? secondsIn(duration) : undefined }
    const body = { name, price: price.trim(), ...limits, services: services.length > 0 ? services : undefined, trial }
    await admin.json('POST offers', { body })
    return 'The offer is on sale.'
  }
  const command = twin('createOffer', [name || 'NAME', price || 'PRICE'], { credits, duration, services, trial })
  return (
    <ActionDialog title="Create an offer" confirm="Create" twin={command} run={run} onClose={onClose}>
      <Field label="Name" required maxLength={200} {...bound('name')} />
      <Field
        label="Price"
        hint="Such as $5, 0.5 USDC or free. It cannot be changed later."
        required
        {...bound('price')}
      />
      <div class="pair">
        <Field
          label="Credits"
          hint="Empty for no limit."
          inputMode="numeric"
          pattern="[1-9][0-9]{0,17}"
          {...bound('credits')}
        />
        <Field label="Duration" hint="Such as 30d. Empty for no end." {...bound('duration')} />
      </div>
      {known.length > 1 && (
        <Checks legend="Services (all, if none is ticked)" options={known} chosen={services} onChange={setServices} />
      )}
      {free && <Check label="A trial: once for each buyer" checked={once} onChange={setOnce} />}
    </ActionDialog>
  )
}

function secondsIn(duration: string): number {
  try {
    return Math.ceil(parseDuration(duration) / 1000)
  } catch (cause) {
    throw new Error(`Duration: ${cause instanceof Error ? cause.message : cause}.`, { cause })
  }
}
