import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import { expect, onTestFinished, test } from 'vitest'
import { Payments } from '../src/payments/index.js'
import { startTestChain } from './support/chain.js'
import { checkout, start } from './support/cli.js'
import { startExchange } from './support/exchange.js'

const admin = 'an-admin-token-of-more-than-32-characters'

test('the buying agent finds the MCP server and the A2A agent, and pays both within its budget', async () => {
  const chain = await startTestChain()
  onTestFinished(() => chain.stop())
  const config = { market: { allowPrivateUrls: true } }
  const exchange = await startExchange(chain, { config, env: { SCRIP_ADMIN_TOKEN: admin } })
  onTestFinished(() => exchange.stop())
  const run = (name: string, env: object) =>
    start(process.execPath, [`examples/${name}.mjs`], { cwd: checkout, env: { SCRIP_URL: exchange.url, ...env } })

  async function keyFor(role: string, account: string): Promise<string> {
    const request = {
      method: 'POST',
      headers: { authorization: `Bearer ${admin}` },
      body: JSON.stringify({ role, account }),
    }
    return JSON.parse(await (await fetch(`${exchange.url}/scrip/v1/keys`, request)).text()).key
  }

  async function sell(example: string, metadata: { name: string; tags: string[] }) {
    const builder = privateKeyToAddress(generatePrivateKey())
    const nvmApiKey = await keyFor('builder', builder)
    const { agents } = Payments.getInstance({ url: exchange.url, nvmApiKey })
    const { agentId } = await agents.registerAgent(metadata, {}, [])
    const [, url] = await run(example, { SCRIP_API_KEY: nvmApiKey, SCRIP_AGENT_ID: agentId, PORT: '0' }).printed(
      /^(http\S+)\n/,
    )
    await agents.updateAgentMetadata(agentId, metadata, { endpoints: [{ POST: url }] })
    return builder
  }

  const builders = await Promise.all([
    sell('mcp-server', { name: 'Weather', tags: ['mcp'] }),
    sell('a2a-agent', { name: 'Shouts a text', tags: ['a2a'] }),
  ])
  async function shop(BUDGET: string, wallet: Awaited<ReturnType<typeof chain.wallet>>) {
    const env = { SCRIP_API_KEY: await keyFor('buyer', wallet.address), SCRIP_KEY: wallet.key, BUDGET }
    return { ...(await run('buying-agent', env).ended), left: await chain.balanceOf(wallet.address) }
  }
  const [rich, thrifty] = [await chain.wallet(10_000n), await chain.wallet(10_000n)]
  const [enough, short] = await Promise.all([shop('$0.004', rich), shop('$0.003', thrifty)])

  const stdout = 'WEATHER FOR OSLO: SUNNY, 25C\nSpent 4000 millionths of a dollar.\n'
  expect(enough).toMatchObject({ code: 0, stdout, stderr: '', left: 6000n })
  expect(short).toMatchObject({ code: 1, stderr: expect.stringContaining('$0.001 of the budget is left'), left: 8000n })
  expect(await Promise.all(builders.map((builder) => chain.balanceOf(builder)))).toEqual([4000n, 2000n])
})
