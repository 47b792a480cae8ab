import { type ComponentChildren, createContext } from 'preact'
import { useContext, useState } from 'preact/hooks'
import type { Settings } from '../../src/api/console/settings.js'

/**
 * What lasts from page to page. Secrets stay in this tab's memory: cookies and web storage belong to the whole
 * origin, which the console shares with the services that it sells.
 */
interface Session {
  readonly settings: Settings
  readonly adminToken: string | undefined
  setAdminToken(token: string | undefined): void
}

const Context = createContext<Session>({ settings: {}, adminToken: undefined, setAdminToken() {} })

export function SessionProvider({ settings, children }: { settings: Settings; children: ComponentChildren }) {
  const [adminToken, setAdminToken] = useState<string>()
  return <Context.Provider value={{ settings, adminToken, setAdminToken }}>{children}</Context.Provider>
}

export function useSession(): Session {
  return useContext(Context)
}
