import { randomUUID } from 'node:crypto'
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js'
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js'
import type { Transport } from '@modelcontextprotocol/sdk/shared/transport.js'
import { z } from 'zod'
import { startUpstream } from './upstream.js'

export interface PlainMcp {
  readonly url: string
  /** What has been run, and `cancelled` for each `wait` that was. */
  readonly runs: string[]
  stop(): Promise<void>
}

/** An official MCP server that knows nothing of payments. */
export async function startPlainMcp(): Promise<PlainMcp> {
  const runs: string[] = []
  const sessions = new Map<unknown, StreamableHTTPServerTransport>()
  const http = await startUpstream()
  http.handler = async (request, response) => {
    const known = sessions.get(request.headers['mcp-session-id'])
    const transport: StreamableHTTPServerTransport =
      known ??
      new StreamableHTTPServerTransport({
        sessionIdGenerator: randomUUID,
        onsessioninitialized: (id) => void sessions.set(id, transport),
      })
    if (!known) await serverOf(runs).connect(transport as Transport)
    await transport.handleRequest(request, response)
  }
  return { url: `${http.url}/mcp`, runs, stop: http.stop }
}

function serverOf(runs: string[]): McpServer {
  const server = new McpServer({ name: 'plain', version: '1' })
  const said = (text: string) => {
    runs.push(text)
    return { type: 'text' as const, text }
  }
  server.registerTool('echo', { inputSchema: { text: z.string() } }, async ({ text }, { _meta, sendNotification }) => {
    const progressToken = _meta?.progressToken
    if (progressToken !== undefined) {
      await sendNotification({ method: 'notifications/progress', params: { progressToken, progress: 1 } })
    }
    return { content: [said(text)], isError: text === 'fail' }
  })
  server.registerTool('wait', {}, ({ signal }) => {
    said('waiting')
    return new Promise((resolve) => signal.addEventListener('abort', () => resolve({ content: [said('cancelled')] })))
  })
  server.registerTool('roots', {}, async ({ requestId }) => {
    const { roots } = await server.server.listRoots(undefined, { relatedRequestId: requestId })
    return { content: [said(roots.map(({ uri }) => uri).join())] }
  })
  server.registerResource('note', 'notes://today', {}, ({ href }) => ({ contents: [{ uri: href, ...said('note') }] }))
  server.registerPrompt('greet', {}, () => ({ messages: [{ role: 'user', content: said('greeting') }] }))
  return server
}
