// An agent that finds two others at an exchange, and pays for a call to each within one budget.
import { Message } from '@a2a-js/sdk'
import { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { createBuyer } from 'scrip-exchange/client'
import { payingTransport } from 'scrip-exchange/mcp'
import { Payments } from 'scrip-exchange/payments'

const { SCRIP_URL, SCRIP_API_KEY, SCRIP_KEY, BUDGET = '$0.01' } = process.env
const { agents, a2a } = Payments.getInstance({ url: SCRIP_URL, nvmApiKey: SCRIP_API_KEY })
const buyer = createBuyer({ key: SCRIP_KEY, budget: BUDGET })

async function find(tag, text) {
  const [agent] = (await agents.searchAgents({ tag, text })).agents
  if (!agent) throw new Error(`No agent with the tag ${tag} mentions ${text}.`)
  return agent.endpoints[0].url
}

const weather = new Client({ name: 'buying-agent', version: '1.0.0' })
await weather.connect(payingTransport(await find('mcp', 'weather'), { buyer }))
const { content, isError } = await weather.callTool({ name: 'weather.today', arguments: { city: 'Oslo' } })
await weather.close()
if (isError) throw new Error(content[0].text)

const crier = await a2a.getClient({
  agentBaseUrl: await find('a2a', 'shouts'),
  key: SCRIP_KEY,
  budget: buyer.remaining,
})
const message = Message.fromJSON({
  messageId: crypto.randomUUID(),
  role: 'ROLE_USER',
  parts: [{ text: content[0].text }],
})
const answer = await crier.sendMessage({ message })

console.log((answer.status?.message ?? answer).parts[0].content.value)
console.log(`Spent ${buyer.spent + crier.spent} millionths of a dollar.`)
