import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { parseEther } from 'viem'
import { privateKeyToAddress } from 'viem/accounts'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { parseConfig } from '../src/index.js'
import { audit } from '../src/operations/audit.js'
import { refund } from '../src/operations/refund.js'
import { readSettings } from '../src/operations/settings.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { checkout, main, scratchFolder, start } from './support/cli.js'
import { minimal } from './support/configs.js'
import { startExchange } from './support/exchange.js'
import { engines, newDatabase } from './support/ledgers.js'
import { startRpcProxy } from './support/rpc-proxy.js'
import { gate } from './support/upstream.js'
import { signPayment } from './support/x402.js'

let chain: TestChain
beforeAll(async () => {
  chain = await startTestChain()
})
afterAll(() => chain.stop())

const funds = 100_000n
const fromEnv = (name: string) => `\${${name}}`

async function openShop(engine: (typeof engines)[number] = 'sqlite') {
  const exchange = await startExchange(chain, { config: { database: await newDatabase(engine), lease: '1s' } })
  onTestFinished(() => exchange.stop())
  const [buyer, till] = [await chain.wallet(funds), await chain.wallet(funds)]
  const folder = scratchFolder()
  const file = join(folder, 'scrip.yaml')
  const typed = {
    payTo: fromEnv('SCRIP_PAY_TO'),
    chains: { 'eip155:84532': { rpcUrl: fromEnv('SCRIP_RPC_URL'), rpcTimeout: '1m' } },
    services: { api: { upstream: fromEnv('UPSTREAM'), routes: { '/*': '$1' } } },
  }
  writeFileSync(file, JSON.stringify({ ...exchange.source, ...typed }))
  const begin = (args: string[], env = {}) =>
    start(process.execPath, [main, ...args, '--config', file], { cwd: checkout, env })
  return {
    ...{ exchange, buyer, till, folder, begin },
    scrip: (args: string[], env = {}) => begin(args, env).ended,
    async pay() {
      const { headers } = await signPayment(buyer.account, { to: exchange.payTo })
      const response = await fetch(`${exchange.url}/paid/a`, { headers })
      await response.text()
      await expect.poll(() => exchange.query('SELECT id FROM holds UNION ALL SELECT id FROM undelivered')).toEqual([])
      return response.headers.get('scrip-receipt')
    },
  }
}

test('audit exits 0 on clean books, 2 on a discrepancy and 1 when it could not check', async () => {
  const { exchange, scrip, pay } = await openShop()
  const id = await pay()
  const online = { SCRIP_RPC_URL: chain.url }
  expect(await scrip(['audit', '--since', '1h'], online)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/The books balance\. Payments and refunds since .* checked on chain: 1\.\n$/),
  })
  expect(await scrip(['audit', '--offline'])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('The books balance. The chain was not checked.'),
  })
  expect(await scrip(['audit'])).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('set SCRIP_RPC_URL'),
  })
  await exchange.query('UPDATE payments SET block = 1 RETURNING id')
  const { code, stdout } = await scrip(['audit', '--json'], online)
  expect([code, JSON.parse(stdout)]).toMatchObject([
    2,
    { ok: false, discrepancies: [{ code: 'block_differs', id }], totals: { journal: [{ amount: '1000' }] } },
  ])
})

test('refund says which wallet pays, and takes its keys in order', async () => {
  const { exchange, buyer, till, scrip, pay } = await openShop()
  const [first, second] = [await pay(), await pay()]
  const { SCRIP_SIGNER_KEY } = exchange.env
  const online = { SCRIP_RPC_URL: chain.url }
  expect(await scrip(['refund', first], online)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('SCRIP_REFUND_KEY is not set'),
  })
  const keys = { SCRIP_REFUND_KEY: till.key, SCRIP_KEY: buyer.key, SCRIP_SIGNER_KEY }
  expect(await scrip(['refund', first], { ...online, ...keys })).toMatchObject({
    code: 0,
    stderr: `Repaying from ${till.address} (SCRIP_REFUND_KEY), with gas from ${privateKeyToAddress(SCRIP_SIGNER_KEY)} (SCRIP_SIGNER_KEY).\n`,
    stdout: expect.stringContaining(`${first} is refunded: 1000 of eip155:84532/`),
  })
  expect(await scrip(['refund', first])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('was already refunded'),
  })

  await exchange.query('INSERT INTO owed VALUES (?, 0) RETURNING id', [second])
  const owed = () => scrip(['refund', '--owed', '--older-than', '0', '--json'], { ...online, SCRIP_KEY: till.key })
  const dry = await owed()
  expect([dry.code, JSON.parse(dry.stdout).failed]).toMatchObject([1, [{ id: second, code: 'signer_out_of_gas' }]])
  await chain.client.setBalance({ address: till.address, value: parseEther('1') })
  const paid = await owed()
  expect([paid.code, JSON.parse(paid.stdout).refunds]).toMatchObject([0, [{ id: second, wallet: till.address }]])
  expect(await chain.balanceOf(buyer.address)).toBe(funds)
})

test('on SQLite, processes that race with each other and with the gateway repay once', async () => {
  const { exchange, buyer, scrip, pay } = await openShop()
  const id = await pay()
  const node = await startRpcProxy(chain.url)
  onTestFinished(() => node.stop())
  // Each waits at its last check for the others.
  const together = gate()
  node.fault = async ({ method }, forward) => {
    if (node.count('eth_estimateGas') === 3) together.open()
    if (method === 'eth_estimateGas') await together.opened
    return forward()
  }
  const wallets = await Promise.all([1, 2, 3].map(() => chain.wallet(funds)))
  const running = wallets.map(({ key }) =>
    scrip(['refund', id, '--json'], { ...exchange.env, SCRIP_RPC_URL: node.url, SCRIP_REFUND_KEY: key }),
  )
  await together.opened
  await Promise.all([pay(), pay()])
  const outcomes = (await Promise.all(running)).map(({ stdout }) => JSON.parse(stdout).outcome)
  expect(outcomes.sort()).toEqual(['already_refunded', 'already_refunded', 'refunded'])
  expect([await chain.balanceOf(buyer.address), (await audit(exchange.config)).ok]).toEqual([funds - 2000n, true])
})

describe.each(engines)('on %s', (engine) => {
  test('a refund that is killed at any step is paid once by the next run, whatever its key', async () => {
    const { exchange, buyer, till, begin, pay } = await openShop(engine)
    const node = await startRpcProxy(chain.url)
    onTestFinished(() => node.stop())
    const steps = [
      { at: 'its checks', method: 'eth_estimateGas', nth: 1, arrives: false, paidByFirst: false },
      { at: 'the recorded authorization', method: 'eth_estimateGas', nth: 2, arrives: false, paidByFirst: true },
      { at: 'the recorded transaction', method: 'eth_sendRawTransaction', nth: 1, arrives: false, paidByFirst: true },
      { at: 'the mined transaction', method: 'eth_sendRawTransaction', nth: 1, arrives: true, paidByFirst: true },
    ]
    const ids = await Promise.all(steps.map(pay))
    // With no gateway, the next run itself must see to what the dead one left.
    await exchange.servers[0].close()
    const other = await chain.wallet(funds)
    const keys = { key: other.key, gasKey: await chain.gasKey() }
    for (const [index, { at, method, nth, arrives, paidByFirst }] of steps.entries()) {
      const running = begin(['refund', ids[index]], { ...exchange.env, SCRIP_RPC_URL: node.url, SCRIP_KEY: till.key })
      let seen = 0
      node.fault = async (call, forward) => {
        if (call.method !== method || ++seen < nth) return forward()
        if (arrives) await forward()
        await running.stop('SIGKILL')
        return 'reset'
      }
      expect([at, (await running.ended).code]).toEqual([at, null])
      const { wallet } = await refund(exchange.config, ids[index], { keys: () => keys })
      expect([at, wallet]).toEqual([at, (paidByFirst ? till : other).address])
    }
    expect(await chain.balanceOf(buyer.address)).toBe(funds)
    expect(await audit(exchange.config)).toMatchObject({ ok: true, openRefunds: [], totals: { checkedOnChain: 8 } })
  })
})

test('backup and migrate need no environment, and print no password', async () => {
  const { exchange, folder, scrip, pay } = await openShop()
  await pay()
  const file = join(folder, 'monday.db')
  expect(JSON.parse((await scrip(['backup', file, '--json'])).stdout)).toMatchObject({ file, rows: { journal: 1 } })
  const [first, second] = [await newDatabase('postgres'), await newDatabase('postgres')]
  const runs = [await scrip(['migrate', '--to', first]), await scrip(['migrate', '--from', file, '--to', first])]
  await exchange.servers[0].close()
  runs.push(await scrip(['migrate', first]), await scrip(['migrate', second, '--json']))
  expect(runs).toMatchObject([
    { code: 1, stderr: expect.stringContaining('in use by another Scrip process') },
    { code: 0, stdout: expect.stringContaining('Copied and verified') },
    { code: 1, stderr: expect.stringContaining('already holds a ledger') },
    { code: 0, stdout: expect.stringContaining('"journal":1') },
  ])
  expect(JSON.stringify(runs)).not.toContain(new URL(first).password)
})

test('a mistyped command is refused with its remedy', async () => {
  const { scrip } = await openShop()
  for (const [line, remedy] of [
    ['audit --since 7', '--since "7": a bare number has no unit'],
    ['audit --since 2020-02-31', 'there is no such time'],
    ['audit --since 2999-01-01', 'it is in the future'],
    ['refund', 'Name one charge, or pass --owed'],
    ['refund --owed --older-than 1y', '--older-than "1y": years differ'],
    ['migrate other.db', 'The target must be PostgreSQL'],
  ]) {
    expect(await scrip(line.split(' '))).toMatchObject({ code: 1, stderr: expect.stringContaining(remedy) })
  }
})

describe('the settings', () => {
  const fileWith = (text: string) => {
    const file = join(scratchFolder(), 'scrip.yaml')
    writeFileSync(file, text)
    return file
  }

  test('are those that a gateway reads from the same file', async () => {
    const lines = ['database: a/b.db', 'lease: 3s', 'keepAnswers: 2d', 'listen: 80', 'cors: false']
    const property = fc.asyncProperty(fc.shuffledSubarray(lines), async (chosen) => {
      const text = `${minimal}${chosen.join('\n')}`
      const file = fileWith(text)
      const { database, lease, keepAnswers, chains, solana, cards } = parseConfig(text, { file })
      expect({ ...(await readSettings(file, {})) }).toEqual({ database, lease, keepAnswers, chains, solana, cards })
    })
    await fc.assert(property, { seed: 1, numRuns: 25 })
  })

  test('are refused for a mistyped key, which could name another ledger, and for a file that is no config', async () => {
    await expect(readSettings(fileWith(`${minimal}databse: x.db`))).rejects.toThrow(
      ':5 databse: unknown key: did you mean database?',
    )
    await expect(readSettings(fileWith('- 1'))).rejects.toThrow('write key: value lines')
    await expect(readSettings(join(scratchFolder(), 'none.yaml'))).rejects.toThrow('does not exist')
  })
})
