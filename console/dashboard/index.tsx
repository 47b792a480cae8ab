import './dashboard.css'
import type { ComponentType } from 'preact'
import { useEffect, useMemo, useRef, useState } from 'preact/hooks'
import { usePlace } from '../shell/router.js'
import { useSession } from '../shell/session.js'
import { Page } from '../ui/page.js'
import { Admin, DeskContext } from './admin.js'
import { pageAt } from './cells.js'
import { Agreements } from './pages/agreements.js'
import { Health } from './pages/health.js'
import { Log } from './pages/log.js'
import { Offers } from './pages/offers.js'
import { Overview } from './pages/overview.js'
import { Payment } from './pages/payment.js'
import { Payments } from './pages/payments.js'
import { Refunds } from './pages/refunds.js'
import { Voucher } from './pages/voucher.js'
import { Vouchers } from './pages/vouchers.js'
import { Webhooks } from './pages/webhooks.js'
import { SignIn } from './sign-in.js'

const pages: readonly { path: string; name: string; List: ComponentType; One?: ComponentType<{ id: string }> }[] = [
  { path: '', name: 'Overview', List: Overview },
  { path: 'payments', name: 'Payments', List: Payments, One: Payment },
  { path: 'vouchers', name: 'Vouchers', List: Vouchers, One: Voucher },
  { path: 'offers', name: 'Offers', List: Offers },
  { path: 'agreements', name: 'Agreements', List: Agreements },
  { path: 'refunds', name: 'Refunds', List: Refunds },
  { path: 'health', name: 'Health', List: Health },
  { path: 'webhooks', name: 'Webhooks', List: Webhooks },
  { path: 'log', name: 'Log', List: Log },
]

export function Dashboard() {
  const { adminToken, setAdminToken } = useSession()
  const [lapsed, setLapsed] = useState(false)
  function signOut(refused: boolean) {
    setLapsed(refused)
    setAdminToken(undefined)
  }
  return adminToken ? <Desk token={adminToken} signOut={signOut} /> : <SignIn lapsed={lapsed} onToken={setAdminToken} />
}

function Desk({ token, signOut }: { token: string; signOut(refused: boolean): void }) {
  const [, path = '', id] = usePlace().segments
  const admin = useMemo(() => new Admin(token, () => signOut(true)), [token])
  const [revision, setRevision] = useState(0)
  const [news, setNews] = useState<string>()
  const content = useRef<HTMLDivElement>(null)
  const nav = useRef<HTMLElement>(null)
  useEffect(() => {
    const timer = setTimeout(() => setNews(undefined), 8000)
    return () => clearTimeout(timer)
  }, [revision])
  // As on a page that has just loaded, the keyboard starts from the top of the content.
  useEffect(() => {
    setNews(undefined)
    nav.current?.querySelector('[aria-current]')?.scrollIntoView({ inline: 'center', block: 'nearest' })
    content.current?.focus({ preventScroll: true })
    scrollTo(0, 0)
  }, [path, id])
  function acted(text: string) {
    setNews(text)
    setRevision((count) => count + 1)
  }
  const { List = Missing, One } = pages.find((page) => page.path === path) ?? {}
  return (
    <DeskContext.Provider value={{ admin, revision, acted }}>
      <div class="desk">
        <nav ref={nav} aria-label="Dashboard">
          {pages.map((page) => (
            <a key={page.path} href={pageAt([page.path])} aria-current={page.path === path ? 'page' : undefined}>
              {page.name}
            </a>
          ))}
          <button type="button" onClick={() => signOut(false)}>
            Sign out
          </button>
        </nav>
        <div ref={content} class="desk-page" tabIndex={-1}>
          {One && id ? <One key={id} id={id} /> : <List />}
        </div>
        <div class="news" role="status">
          {news}
        </div>
      </div>
    </DeskContext.Provider>
  )
}

function Missing() {
  return <Page title="There is no such page" summary="Choose one from the menu." />
}
