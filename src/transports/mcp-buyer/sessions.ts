import { discard, rebuild } from '../../client/body.js'
import type { Fetch } from '../../client/call.js'

const sessionHeader = 'mcp-session-id'
const initialized = JSON.stringify({ jsonrpc: '2.0', method: 'notifications/initialized' })

/**
 * Opens a new session when the server has ended one, and sends the request again: a 404 means that it was not run.
 * MCP leaves this to the client, but a host on standard input knows nothing of sessions.
 */
export function renewingSessions(fetch: Fetch): Fetch {
  let greeting: RequestInit | undefined
  let renewal: { readonly ended: string; readonly next: Promise<string | null> } | undefined

  async function open(url: Parameters<Fetch>[0], first: RequestInit): Promise<string | null> {
    const response = await fetch(url, first)
    await response.arrayBuffer()
    const id = response.headers.get(sessionHeader)
    if (id) discard(await fetch(url, { ...first, headers: withSession(first.headers, id), body: initialized }))
    return id
  }

  return async (url, init = {}) => {
    const sent = typeof init.body === 'string' ? JSON.parse(init.body) : {}
    if (sent.method === 'initialize') greeting = init
    const response = await fetch(url, init)
    const ended = new Headers(init.headers).get(sessionHeader)
    if (response.status !== 404 || !ended || !greeting || !sent.method) return response
    if (renewal?.ended !== ended) renewal = { ended, next: open(url, greeting).catch(() => null) }
    const id = await renewal.next
    if (!id) {
      renewal = undefined
      return response
    }
    discard(response)
    const again = await fetch(url, { ...init, headers: withSession(init.headers, id) })
    // The SDK takes its session from any response.
    return rebuild(again, { headers: withSession(again.headers, id) })
  }
}

function withSession(headers: RequestInit['headers'], id: string): Headers {
  const copy = new Headers(headers)
  copy.set(sessionHeader, id)
  return copy
}
