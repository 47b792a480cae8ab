import type { ComponentChildren } from 'preact'
import { useRef } from 'preact/hooks'
import { href } from './router.js'

const sections = [
  ['', 'Catalogue'],
  ['vouchers', 'My vouchers'],
  ['playground', 'Playground'],
  ['dashboard', 'Dashboard'],
] as const

export function Layout({ section, children }: { section: string; children: ComponentChildren }) {
  const main = useRef<HTMLElement>(null)
  return (
    <>
      <header class="top">
        <button type="button" class="skip button" onClick={() => main.current?.focus()}>
          Skip to content
        </button>
        <a class="brand" href="/scrip/#/">
          Scrip
        </a>
        <nav aria-label="Sections">
          {sections.map(([name, label]) => (
            <a key={name} href={href([name])} aria-current={name === section ? 'page' : undefined}>
              {label}
            </a>
          ))}
        </nav>
      </header>
      <main ref={main} tabIndex={-1}>
        {children}
      </main>
    </>
  )
}
