import { once } from 'node:events'
import { createServer, type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'

export interface Seen {
  readonly method: string
  readonly url: string
  readonly headers: IncomingHttpHeaders
}

export type Handler = (request: IncomingMessage, response: ServerResponse) => unknown

export interface TestUpstream {
  readonly url: string
  /** Every request that arrived, in order. */
  readonly seen: Seen[]
  /** Replaces the default, which echoes the request as JSON with its number in `run`. */
  handler: Handler | undefined
  stop(): Promise<void>
}

/** A seller's API. */
export async function startUpstream(): Promise<TestUpstream> {
  const server = createServer(async (request, response) => {
    const { method = '', url = '', headers } = request
    const run = upstream.seen.push({ method, url, headers })
    if (upstream.handler) return void upstream.handler(request, response)
    const body = Buffer.concat(await request.toArray().catch(() => [])).toString()
    response.setHeader('content-type', 'application/json')
    response.end(JSON.stringify({ run, method, url, body }))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const upstream: TestUpstream = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    seen: [],
    handler: undefined,
    async stop() {
      server.close().closeAllConnections()
    },
  }
  return upstream
}

/** A promise that a test opens when it chooses. */
export function gate(): { opened: Promise<void>; open(): void } {
  let open = () => {}
  const opened = new Promise<void>((resolve) => {
    open = resolve
  })
  return { opened, open }
}
