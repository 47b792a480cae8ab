import { PaymentsError } from './error.js'
import { httpUrl } from './options.js'

/** As much of a browser's window as a login needs. */
interface Page {
  readonly location: { readonly href: string; assign(url: string): void }
  readonly history: { readonly state: unknown; replaceState(state: unknown, unused: string, url: string): void }
  readonly sessionStorage: {
    getItem(name: string): string | null
    setItem(name: string, value: string): void
    removeItem(name: string): void
  }
}

/** Where an instance's API key comes from. */
export interface Session {
  /** Empty when nobody is logged in. */
  readonly apiKey: string
  connect(): void
  logout(): void
}

export function keySession(given: string): Session {
  let apiKey = given
  return {
    get apiKey() {
      return apiKey
    },
    connect() {
      throw new PaymentsError('connect opens a login page. Call it in a browser, on Payments.getBrowserInstance().')
    },
    logout() {
      apiKey = ''
    },
  }
}

/** The key lives in the tab's storage, so that it outlasts a reload and is shared by the instance of each render. */
export function browserSession(exchange: URL, returnUrl: string, given = ''): Session {
  const back = httpUrl('returnUrl', returnUrl)
  const { window: page } = globalThis as { window?: Page }
  const fallback = keySession(given)
  // A framework renders the page on its server first.
  if (!page) return fallback
  const { location, history, sessionStorage: storage } = page
  const names = { key: `scrip key ${exchange.origin}`, state: `scrip state ${exchange.origin}` }

  const here = new URL(location.href)
  const answer = new URLSearchParams(here.hash.slice(1))
  const [key, state] = [answer.get('nvmApiKey'), storage.getItem(names.state)]
  // Without the state, a link could log its reader in to someone else's account.
  if (key && state && answer.get('state') === state) {
    storage.setItem(names.key, key)
    storage.removeItem(names.state)
    here.hash = ''
    history.replaceState(history.state, '', here.href)
  }

  return {
    get apiKey() {
      return storage.getItem(names.key) ?? fallback.apiKey
    },
    connect() {
      if (back.origin !== here.origin) {
        throw new PaymentsError(`returnUrl is on ${back.origin}, which cannot finish this login. Use ${here.origin}.`)
      }
      const bytes = crypto.getRandomValues(new Uint8Array(16))
      const state = Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('')
      storage.setItem(names.state, state)
      location.assign(new URL(`/scrip/login?${new URLSearchParams({ returnUrl: back.href, state })}`, exchange).href)
    },
    logout() {
      storage.removeItem(names.key)
      fallback.logout()
    },
  }
}
