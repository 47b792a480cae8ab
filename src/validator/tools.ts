import type { Config, Outlet } from '../index.js'
import { createMcp } from '../payments/index.js'
import type { Checker } from './checks/index.js'
import { itemPrice, longestWait, operations } from './operations.js'

/** The JSON routes as MCP tools. The holder of the admin key gets a server on which all of them are `free`. */
export function mcpTools(outlet: Outlet, config: Config, checker: Checker, free: boolean) {
  const mcp = createMcp({ outlet })
  for (const { tool, description, schema, billable, run } of operations()) {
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
        timeout: longestWait,
      },
    )
  }
  const { publicUrl, cors, trustedProxies } = config
  const description =
    'Checks email addresses, URLs and domains. A paid tool gives a free quote until confirmed is true.'
  return mcp.handler({ serverName: 'validator', description, cors, trustedProxies, ...(publicUrl && { publicUrl }) })
}
