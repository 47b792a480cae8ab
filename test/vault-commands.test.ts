import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { x402Facilitator } from '@x402/core/facilitator'
import { type FacilitatorEvmSigner, toFacilitatorEvmSigner } from '@x402/evm'
import { ExactEvmScheme as ExactClient } from '@x402/evm/exact/client'
import { ExactEvmScheme as ExactFacilitator } from '@x402/evm/exact/facilitator'
import { ExactEvmScheme as ExactServer } from '@x402/evm/exact/server'
import { paymentMiddleware, x402ResourceServer } from '@x402/express'
import { wrapFetchWithPaymentFromConfig } from '@x402/fetch'
import express from 'express'
import { type Address, createWalletClient, type Hex, http, numberToHex, publicActions } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { DevUsdc } from '../src/chain/artifacts.js'
import { createBuyer } from '../src/client/index.js'
import { localNetwork, usdcByNetwork } from '../src/values/network.js'
import { createVault, openVault, type VaultTemplate } from '../src/vault/index.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { scratchFolder, scrip } from './support/cli.js'
import { startExchange } from './support/exchange.js'
import { listen } from './support/sellers.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

const fund = (address: Address) =>
  chain.rpc('anvil_dealERC20', [address, usdcByNetwork[localNetwork].address, numberToHex(1_000_000)])

function shell() {
  const home = scratchFolder()
  async function run(key: Hex, ...args: string[]) {
    const env = { SCRIP_KEY: key, SCRIP_RPC_URL: chain.url, SCRIP_HOME: home }
    return JSON.parse((await scrip([...args, '--json'], { env }).ended).stdout)
  }
  return { home, run }
}

/** The official Express middleware and facilitator. */
async function startOfficialSeller(payTo: Address) {
  const account = privateKeyToAccount(await chain.gasKey())
  const options = { account, chain: chain.client.chain, transport: http(chain.url), pollingInterval: 10, cacheTime: 0 }
  const client = { ...createWalletClient(options).extend(publicActions), address: account.address }
  const signer = toFacilitatorEvmSigner(client as unknown as FacilitatorEvmSigner & { address: Hex })
  const facilitator = new x402Facilitator().register(localNetwork, new ExactFacilitator(signer))
  const server = new x402ResourceServer({
    verify: (payment, terms) => facilitator.verify(payment, terms),
    settle: (payment, terms) => facilitator.settle(payment, terms),
    getSupported: async () => facilitator.getSupported() as never,
  }).register(localNetwork, new ExactServer())
  const accepts = { scheme: 'exact', price: '$0.001', network: localNetwork, payTo } as const
  const app = express().use(paymentMiddleware({ 'GET /weather': { accepts } }, server))
  return `${await listen(app.get('/weather', (_, response) => response.json({ sky: 'clear' })))}/weather`
}

async function openBoth(template: Partial<VaultTemplate> = {}) {
  const [ownerKey, agentKey] = [await chain.gasKey(), await chain.gasKey()]
  const [account, rpcUrl] = [privateKeyToAccount(agentKey), chain.url]
  const owned = await createVault({ name: 'ops', ...template }, { account: privateKeyToAccount(ownerKey), rpcUrl })
  await fund(owned.address)
  const vault = await openVault(owned.address, { account, rpcUrl })
  return { owned, vault, ownerKey, agentKey, agent: account.address, buyer: createBuyer({ account, vault }) }
}

test('an agent with $0.003 a day and no gas of its own pays the official server three times in five', async () => {
  const { run } = shell()
  const [owner, agent, seller] = [await chain.gasKey(), await chain.wallet(0n), await chain.wallet(0n)]
  const url = await startOfficialSeller(seller.address)
  const { address } = await run(owner, 'vault', 'create', '--name', 'ops')
  await fund(address)
  await run(owner, 'vault', 'delegate', 'grant', agent.address, '--vault', address, '--spend', '$0.003', '--per', '1d')
  const ends = []
  for (let calls = 0; calls < 5; calls++) {
    const { body, error } = await run(agent.key, 'call', url, '--vault', address)
    ends.push(error?.code ?? body.sky)
  }
  expect(ends).toEqual(['clear', 'clear', 'clear', 'over_period_limit', 'over_period_limit'])
  expect([await chain.balanceOf(seller.address), await chain.balanceOf(address)]).toEqual([3000n, 997_000n])
})

test('a vault from a template is remembered, and shows what waits for its timelock', async () => {
  const { run, home } = shell()
  const [owner, { address: payee }] = [await chain.gasKey(), await chain.wallet(0n)]
  const file = join(home, 'vault.json')
  writeFileSync(file, '\ufeff{ "name": "Café", "payees": [], "timelock": "1d", }', 'utf16le')
  await run(owner, 'vault', 'set', (await run(owner, 'vault', 'create', file)).address)
  const { queued } = await run(owner, 'vault', 'payee', 'allow', payee)
  expect(await run(owner, 'vault', 'view')).toMatchObject({
    ...{ name: 'Café', timelock: 86_400, anyPayee: false, payees: [] },
    queue: [{ id: queued[0].id, name: 'setPayee', args: [payee, true], state: 'waiting' }],
  })
})

test('a delegate pays the gateway, and holds the voucher that it buys, while another vault is paid', async () => {
  const [{ owned, agent, agentKey, buyer }, { owned: till }] = [await openBoth(), await openBoth()]
  const exchange = await startExchange(chain, { config: { payTo: till.address } })
  onTestFinished(() => exchange.stop())
  await owned.delegates.grant(agent, { spend: '$0.014' })
  const calls = await Promise.all([1, 2, 3, 4].map((each) => buyer.fetch(`${exchange.url}/paid/${each}`)))
  expect(calls.map(({ status }) => status)).toEqual([200, 200, 200, 200])

  const { voucher, key } = await shell().run(agentKey, 'buy', exchange.url, 'ten', '--vault', owned.address)
  expect(voucher).toMatchObject({ holder: agent, credits: '10' })
  expect((await fetch(`${exchange.url}/paid/a`, { headers: { authorization: `Bearer ${key}` } })).status).toBe(200)
  await expect(buyer.accept(exchange.url, 'ten')).rejects.toMatchObject({ code: 'over_period_limit' })
  expect((await buyer.accept(exchange.url, 'trial')).voucher.holder).toBe(agent)
  expect(await till.withdraw('all')).toMatchObject({ amount: 1_014_000n })
})

test('each refusal names its remedy, and the official client pays once none is left', async () => {
  const { owned, vault, agent, buyer } = await openBoth({ payees: [] })
  const { address: payTo } = await chain.wallet(0n)
  const url = await startOfficialSeller(payTo)
  await expect(buyer.fetch(url)).rejects.toThrow(`scrip vault delegate grant ${agent}`)
  await owned.delegates.grant(agent, { spend: '$1', perPayment: '$0.0005' })
  await expect(buyer.fetch(url)).rejects.toThrow(`scrip vault payee allow ${payTo}`)
  await owned.payees.allow(payTo)
  await expect(buyer.fetch(url)).rejects.toThrow("0.001 USDC is over the delegate's limit of 0.0005 USDC")
  await owned.delegates.grant(agent, { perPayment: '$0.001' })
  await owned.pause()
  await expect(buyer.fetch(url)).rejects.toThrow('scrip vault unpause')
  await expect(vault.unpause()).rejects.toThrow("is not the vault's owner")
  await owned.unpause()
  await owned.withdraw('all')
  await expect(buyer.fetch(url)).rejects.toMatchObject({ code: 'insufficient_funds' })
  await fund(owned.address)
  await chain.client.setBalance({ address: agent, value: 0n })
  await expect(buyer.fetch(url)).rejects.toMatchObject({ code: 'gas_required' })
  await chain.client.setBalance({ address: agent, value: 10n ** 18n })

  const schemes = [{ network: localNetwork, client: new ExactClient(vault.payer) }] as const
  expect((await wrapFetchWithPaymentFromConfig(fetch, { schemes: [...schemes] })(url)).status).toBe(200)
  expect(await chain.balanceOf(payTo)).toBe(1000n)
  await expect(openVault(agent, { rpcUrl: chain.url })).rejects.toThrow('is not a vault')
  await expect(owned.assets.allow({ address: agent })).rejects.toThrow('is not a token')
})

// Last, because it moves the chain's clock.
test('the tighter half of a grant holds at once, and the rest once it is applied', async () => {
  const { owned, agent } = await openBoth()
  const token = await owned.contract.connection.deploy(DevUsdc, [])
  await owned.delegates.grant(agent, { spend: '$5', expires: '1d' })
  await owned.timelock.set('1h')
  await owned.delegates.grant(agent, { spend: '$1', expires: 'never' })
  await owned.assets.allow({ address: token })
  expect(await owned.delegates.list()).toMatchObject([{ perPeriod: 1_000_000n, expiresAt: expect.any(Date) }])
  await expect(owned.timelock.apply()).rejects.toMatchObject({ code: 'timelocked' })
  await chain.client.increaseTime({ seconds: 3610 })
  await owned.timelock.apply()
  await owned.assets.remove(token)
  expect(await owned.view()).toMatchObject({
    delegates: [{ perPeriod: 1_000_000n, expiresAt: null }],
    assets: [{ allowed: true }, { address: token, allowed: false }],
    queue: [],
  })
})
