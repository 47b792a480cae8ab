import type { ComponentChildren } from 'preact'
import { useEffect, useRef } from 'preact/hooks'
import { WalletButton } from '../wallet/wallet-button.js'
import { href } from './router.js'

const sections = [
  ['', 'Catalogue'],
  ['vouchers', 'My vouchers'],
  ['playground', 'Playground'],
  ['validator', 'Validator'],
  ['dashboard', 'Dashboard'],
] as const

interface Props {
  /** Absent on a paid URL's page, which has no navigation. */
  readonly section?: string
  readonly validator?: boolean | undefined
  readonly children: ComponentChildren
}

export function Layout({ section, validator, children }: Props) {
  const main = useRef<HTMLElement>(null)
  const nav = useRef<HTMLElement>(null)
  const shown = useRef(section)
  useEffect(() => {
    const [row, current] = [nav.current, nav.current?.querySelector<HTMLElement>('[aria-current]')]
    // Not by scrollIntoView, which would also move where the Tab key starts.
    if (row && current) row.scrollLeft = current.offsetLeft - row.clientWidth / 2
  }, [section, validator])
  // What a browser does by itself when it loads another document.
  useEffect(() => {
    if (shown.current === section) return
    shown.current = section
    main.current?.focus({ preventScroll: true })
    scrollTo(0, 0)
  }, [section])
  return (
    <>
      <header class="top">
        <button type="button" class="skip button" onClick={() => main.current?.focus()}>
          Skip to content
        </button>
        <a class="brand" href="/scrip/#/">
          Scrip
        </a>
        {section !== undefined && (
          <nav ref={nav} aria-label="Sections">
            {sections
              .filter(([name]) => validator || name !== 'validator')
              .map(([name, label]) => (
                <a key={name} href={href([name])} aria-current={name === section ? 'page' : undefined}>
                  {label}
                </a>
              ))}
          </nav>
        )}
        <WalletButton />
      </header>
      <main ref={main} tabIndex={-1}>
        {children}
      </main>
    </>
  )
}
