import type { Outlet } from '../transports/outlet/outlet.js'

/** How the parts of the SDK reach their exchange. */
export interface Connection {
  readonly url: URL
  readonly apiKey: string
  readonly outlet: Outlet
}
