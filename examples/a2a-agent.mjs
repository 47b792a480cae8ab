// A paid A2A agent. A buyer sends a plan's access token, or pays for each message with x402.
import { Message } from '@a2a-js/sdk'
import { AgentEvent } from '@a2a-js/sdk/server'
import { Payments } from 'scrip-exchange/payments'

const { SCRIP_URL, SCRIP_API_KEY, SCRIP_AGENT_ID, PORT = 3005 } = process.env
const { a2a } = Payments.getInstance({ url: SCRIP_URL, nvmApiKey: SCRIP_API_KEY })

const agentCard = a2a.buildPaymentAgentCard(
  { name: 'Crier', description: 'Shouts a text, for a credit a word', capabilities: { streaming: true } },
  { paymentType: 'dynamic', credits: 1, agentId: SCRIP_AGENT_ID },
)

const executor = {
  async execute({ userMessage }, bus) {
    const text = userMessage.parts.map(({ content }) => (content.$case === 'text' ? content.value : '')).join(' ')
    const answer = Message.fromJSON({
      messageId: crypto.randomUUID(),
      role: 'ROLE_AGENT',
      parts: [{ text: text.toUpperCase() }],
      metadata: { creditsUsed: text.split(' ').length },
    })
    bus.publish(AgentEvent.message(answer))
  },
  async cancelTask() {},
}

const { url } = await a2a.start({ agentCard, executor, port: Number(PORT), basePath: '/a2a/', price: '$0.002' })
console.log(url)
