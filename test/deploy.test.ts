import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createPublicClient, http } from 'viem'
import { generatePrivateKey } from 'viem/accounts'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { localAccounts } from '../src/chain/local/accounts.js'
import { parseConfig } from '../src/config/parse-config.js'
import { AccessCondition, ConditionStore, deployContracts, LockPaymentCondition } from '../src/contracts.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { checkout, printedJson, scratchFolder, start } from './support/cli.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain({ token: 'dev' })
})
afterAll(() => chain?.stop())

const scrip = (args: string[], env: NodeJS.ProcessEnv) =>
  start(process.execPath, ['dist/cli/main.js', ...args], { cwd: checkout, env })

function configFile(...chains: [network: string, rpcUrl: string][]) {
  const text = [
    'payTo: 0x000000000000000000000000000000000000dEaD',
    `services: { api: { upstream: "${chain.url}", routes: { GET /: free } } }`,
    'chains:',
    ...chains.flatMap(([network, rpcUrl]) => [`  ${network}:`, `    rpcUrl: ${rpcUrl}`]),
    '',
  ].join('\n')
  const file = join(scratchFolder(), 'scrip.yaml')
  writeFileSync(file, text)
  return { file, text }
}

test('scrip deploy prints a block that the config takes as it is, of contracts that are wired together', async () => {
  const { file, text } = configFile(['eip155:8453', chain.url], ['eip155:84532', chain.url])
  const before = Number(await chain.client.getBlockNumber())
  const env = { SCRIP_SIGNER_KEY: await chain.gasKey() }
  const { code, stdout, stderr } = await scrip(['deploy', '--config', file, '--network', 'eip155:84532'], env).ended
  expect([code, stderr]).toEqual([0, ''])

  const contracts = parseConfig(text + stdout, { file }).chains[1]?.contracts
  if (!contracts) throw new Error(`No contracts in ${stdout}`)
  const { fromBlock, ...addresses } = contracts
  expect(fromBlock).toBe(before + 1)
  for (const address of Object.values(addresses)) expect(await chain.client.getCode({ address })).toMatch(/^0x60/)
  const wiring = await chain.client.multicall({
    allowFailure: false,
    contracts: [
      { address: contracts.conditionStore, abi: ConditionStore.abi, functionName: 'agreementStore' },
      { address: contracts.accessCondition, abi: AccessCondition.abi, functionName: 'documentRegistry' },
      { address: contracts.lockPaymentCondition, abi: LockPaymentCondition.abi, functionName: 'escrow' },
    ],
  })
  expect(wiring).toEqual([contracts.agreementStore, contracts.documentRegistry, contracts.escrowCondition])
})

test('scrip deploy refuses a well-known key when any node is off loopback', async () => {
  // The test's own node, by an address that does not count as loopback.
  const { file } = configFile(['eip155:84532', `["${chain.url}", "${chain.url.replace('127.0.0.1', '0.0.0.0')}"]`])
  const before = await chain.client.getBlockNumber()
  const { code, stderr } = await scrip(['deploy', '--config', file], { SCRIP_SIGNER_KEY: localAccounts[0].key }).ended
  expect([code, stderr]).toEqual([1, expect.stringContaining('well-known keys')])
  expect(await chain.client.getBlockNumber()).toBe(before)
})

test('nothing is sent to another chain, above the gas ceiling or from a key with no gas', async () => {
  const options = { rpcUrl: chain.url, key: await chain.gasKey() }
  const before = await chain.client.getBlockNumber()
  await expect(deployContracts({ ...options, chainId: 8453 })).rejects.toThrow('has chain id 84532, not 8453')
  await expect(deployContracts({ ...options, maxFeePerGas: 1n })).rejects.toThrow('`maxFeePerGas` is 1 wei')
  await expect(deployContracts({ ...options, key: generatePrivateKey() })).rejects.toThrow('Send it gas money')
  expect(await chain.client.getBlockNumber()).toBe(before)
})

test("a node's failure is reported without its URL's path, which may be a secret", async () => {
  const deploying = deployContracts({ rpcUrl: `${chain.url}/secret`, key: generatePrivateKey() })
  await expect(deploying).rejects.toThrow(/^Deploying through 127\.0\.0\.1:\d+ failed(?!.*secret)/s)
})

test('scrip dev deploys by itself, and keeps the admin token that it is given', async () => {
  const SCRIP_ADMIN_TOKEN = generatePrivateKey()
  const running = scrip(['dev', '--port', '0', '--json'], { SCRIP_ADMIN_TOKEN })
  const { error, rpcUrl, contracts, documents, adminToken } = await printedJson(running)
  expect([error, adminToken, documents]).toEqual([undefined, SCRIP_ADMIN_TOKEN, expect.stringContaining('scrip-dev-')])
  const client = createPublicClient({ transport: http(rpcUrl) })
  const read = { address: contracts.conditionStore, abi: ConditionStore.abi, functionName: 'agreementStore' } as const
  expect(await client.readContract(read)).toBe(contracts.agreementStore)
  expect(await running.stop()).toMatchObject({ code: 0, stderr: '' })
})
