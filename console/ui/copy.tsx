import { useEffect, useState } from 'preact/hooks'
import { Button } from './button.js'

export function CopyButton({ text, what }: { text: string; what: string }) {
  const [outcome, setOutcome] = useState<string>()
  useEffect(() => {
    const timer = setTimeout(() => setOutcome(undefined), 2000)
    return () => clearTimeout(timer)
  }, [outcome])
  async function copy() {
    try {
      await navigator.clipboard.writeText(text)
      setOutcome('Copied')
    } catch {
      // There is no clipboard over plain HTTP, except on this machine.
      setOutcome('Select it to copy')
    }
  }
  return (
    <Button kind="quiet" label={`Copy ${what}`} onClick={copy}>
      <span aria-live="polite">{outcome ?? 'Copy'}</span>
    </Button>
  )
}

/** Text to copy, such as a command or a key. */
export function Code({ title, text }: { title: string; text: string }) {
  return (
    <figure class="code">
      <figcaption>
        {title}
        <CopyButton text={text} what={title} />
      </figcaption>
      <pre>{text}</pre>
    </figure>
  )
}
