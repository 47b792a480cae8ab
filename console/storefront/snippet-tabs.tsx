import { useState } from 'preact/hooks'
import { Code } from '../ui/copy.js'
import type { Snippets } from './snippets.js'

export function SnippetTabs({ snippets }: { snippets: Snippets }) {
  const names = Object.keys(snippets)
  const [shown, setShown] = useState(names[0] ?? '')
  const text = snippets[shown] ?? ''
  return (
    <div class="stack">
      <div class="tabs">
        {names.map((name) => (
          <button key={name} type="button" aria-current={name === shown || undefined} onClick={() => setShown(name)}>
            {name}
          </button>
        ))}
      </div>
      <Code title={shown} text={text} />
      {text.includes('VOUCHER_KEY') && <small>VOUCHER_KEY is the key that comes with a voucher.</small>}
      {(text.includes('SCRIP_KEY') || shown === 'Command') && (
        <small>It pays from the wallet whose private key is in SCRIP_KEY.</small>
      )}
    </div>
  )
}
