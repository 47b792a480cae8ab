import { type ComponentChildren, createContext } from 'preact'
import { useContext, useState } from 'preact/hooks'
import type { Settings } from '../../src/api/console/settings.js'

/** A job of the validator's. Its addresses hold its secret, and nothing else leads to its result. */
export interface Job {
  readonly status_url: string
  readonly result_url: string
  /** The name of the file that was sent, and the one to save the result under. */
  readonly source: string
  readonly name: string
}

/**
 * What lasts from page to page. Secrets stay in this tab's memory: cookies and web storage belong to the whole
 * origin, which the console shares with the services that it sells.
 */
interface Session {
  readonly settings: Settings
  readonly adminToken: string | undefined
  setAdminToken(token: string | undefined): void
  /** Newest first. */
  readonly jobs: readonly Job[]
  keepJob(job: Job): void
}

const Context = createContext<Session>({
  settings: {},
  adminToken: undefined,
  setAdminToken() {},
  jobs: [],
  keepJob() {},
})

export function SessionProvider({ settings, children }: { settings: Settings; children: ComponentChildren }) {
  const [adminToken, setAdminToken] = useState<string>()
  const [jobs, setJobs] = useState<readonly Job[]>([])
  const keepJob = (job: Job) => setJobs((all) => [job, ...all])
  return <Context.Provider value={{ settings, adminToken, setAdminToken, jobs, keepJob }}>{children}</Context.Provider>
}

export function useSession(): Session {
  return useContext(Context)
}
