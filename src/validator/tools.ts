import type { Config, Outlet } from '../index.js'
import { createMcp } from '../payments/index.js'
import type { Checker } from './checks/index.js'
import { itemPrice, longestWait, operations } from './operations.js'

interface Terms {
  /** For the holder of the admin key, who has no limit either. */
  readonly free: boolean
  readonly rateScale: number
}

/** The JSON routes as MCP tools. */
export function mcpTools(outlet: Outlet, config: Config, checker: Checker, { free, rateScale }: Terms) {
  const mcp = createMcp({ outlet })
  for (const { tool, description, schema, perMinute, billable, run } of operations()) {
    mcp.registerTool(
      tool,
      { description, inputSchema: schema, annotations: { readOnlyHint: true, openWorldHint: billable !== undefined } },
      async (input, { signal }) => {
        const result = { ...(await run(checker, input, signal)) }
        return { content: [{ type: 'text', text: JSON.stringify(result) }], structuredContent: result }
      },
      {
        ...(billable && !free ? itemPrice : { price: 'free' }),
        ...(billable && { quantity: billable, confirm: true }),
        perMinute: free ? undefined : perMinute * rateScale,
        timeout: longestWait,
      },
    )
  }
  const { publicUrl, cors, trustedProxies } = config
  const description =
    'Checks email addresses, URLs and domains. A paid tool gives a free quote until confirmed is true.'
  return mcp.handler({ serverName: 'validator', description, cors, trustedProxies, ...(publicUrl && { publicUrl }) })
}
