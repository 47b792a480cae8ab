// A paid MCP server. A buyer sends a plan's access token, or pays for each call with x402 or MPP.
import { Payments } from 'scrip-exchange/payments'
import { z } from 'zod'

const { SCRIP_URL, SCRIP_API_KEY, SCRIP_AGENT_ID, PORT = 3002 } = process.env
const { mcp } = Payments.getInstance({ url: SCRIP_URL, nvmApiKey: SCRIP_API_KEY })

mcp.registerTool(
  'weather.today',
  { description: 'Get the weather for a city', inputSchema: z.object({ city: z.string() }) },
  ({ city }) => ({ content: [{ type: 'text', text: `Weather for ${city}: Sunny, 25C` }] }),
  { credits: 1n, price: '$0.002' },
)

const { info } = await mcp.start({ port: Number(PORT), agentId: SCRIP_AGENT_ID, serverName: 'weather-mcp' })
console.log(info.url)
