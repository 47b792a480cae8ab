import { Code } from '../ui/copy.js'
import { Notice } from '../ui/states.js'

export function NewKey({ secret }: { secret: string }) {
  return (
    <>
      <Notice tone="good">Copy the key now. The exchange keeps only its hash, and cannot show it again.</Notice>
      <Code title="Key" text={secret} />
      <p class="muted">
        Send it with each call, as <code>Authorization: Bearer KEY</code>.
      </p>
    </>
  )
}
