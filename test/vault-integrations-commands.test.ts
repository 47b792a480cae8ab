import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Command } from 'commander'
import fc from 'fast-check'
import { type Hex, pad } from 'viem'
import { privateKeyToAddress } from 'viem/accounts'
import { afterAll, beforeAll, expect, test, vi } from 'vitest'
import { register } from '../src/cli/vault.js'
import { InputError } from '../src/values/problem.js'
import { readBps, readDestination } from '../src/vault/module-input.js'
import { startTestChain, type TestChain } from './support/chain.js'
import { scratchFolder } from './support/cli.js'
import { day, dollar, type Markets, pass } from './support/fund.js'
import { installMarkets } from './support/markets.js'

const manual = readFileSync(new URL('../docs/vault-integrations.md', import.meta.url), 'utf8')
const recipient = '0x0000000000000000000000000000000000004021'

let chain: TestChain
let markets: Markets

beforeAll(async () => {
  chain = await startTestChain()
  markets = await installMarkets(chain)
})
afterAll(() => chain.stop())

/** A wallet that runs `scrip vault` in this process, and gets what it printed. */
async function user() {
  const key: Hex = await chain.gasKey()
  const address = privateKeyToAddress(key)
  await markets.dollars.send('transfer', address, 5000n * dollar)
  return Object.assign(
    async (line: string) => {
      vi.stubEnv('SCRIP_KEY', key)
      vi.stubEnv('SCRIP_RPC_URL', chain.url)
      const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true)
      const program = new Command().exitOverride()
      register(program)
      try {
        await program.parseAsync(['vault', ...line.replaceAll("'", '').split(' ')], { from: 'user' })
        return write.mock.calls.map(([text]) => text).join('')
      } finally {
        write.mockRestore()
      }
    },
    { address },
  )
}

async function create(template: string, flags = '--json') {
  const file = join(scratchFolder(), 'vault.json')
  writeFileSync(file, template)
  const users = [await user(), await user()] as const
  const { address } = JSON.parse(await users[0](`create ${file} ${flags}`))
  const on = (run: (typeof users)[0]) =>
    Object.assign((line: string) => run(`${line} --vault ${address}`), { address: run.address })
  return { address, owner: on(users[0]), other: on(users[1]) }
}

const refusal = (run: Promise<unknown>) => run.then(String, (error) => `${error.code ?? 'input'}: ${error.message}`)

test('the manual’s commands run, and a delegate’s refusals name their remedies', async () => {
  const { address, owner, other: agent } = await create('{ "name": "ops" }', '--shares OPS --json')
  await markets.dollars.send('transfer', address, 1000n * dollar)
  expect(await refusal(owner('swap USDC WETH 1'))).toMatch(/^integration_not_enabled: .*enable swap$/)
  expect(await refusal(owner(`integration enable lend --set pool=${address}`))).toMatch(/not the protocol's pool/)
  const { weth, feeds, factory, pool, yieldVault, messenger } = markets
  const names = {
    WETH: weth,
    FEED: feeds.weth,
    FACTORY: factory,
    POOL: pool,
    ERC4626: yieldVault,
    MESSENGER: messenger,
  }
  const addresses = new Map(Object.entries({ ...names, AGENT: agent, RECIPIENT: { address: recipient } }))
  let printed = ''
  for (const [, line = ''] of manual.matchAll(/^scrip vault (.*?) *(#.*)?$/gm)) {
    printed += await owner(line.replace(/\$([A-Z]\w+)/g, (_all, name) => addresses.get(name)?.address ?? ''))
  }
  expect(printed).toMatch(/Sold 100 USDC for 0\.03997\d+ WETH/)
  expect(printed).toMatch(/Withdrew (300|299\.99999)[\d.]* USDC/)
  expect(printed).toMatch(/Collected (1675|1674\.99999)[\d.]* USDC/)
  expect(await markets.messenger.read('sent', 3, pad(recipient))).toBe(25n * dollar)

  await markets.dollars.send('transfer', address, 2000n * dollar)
  expect(await agent('swap WETH USDC 0.01 --quote')).toMatch(/^It would sell 0.01 WETH for 24\.98\d+ USDC/)
  for (const [run, line, expected] of [
    [agent, 'swap USDC WETH 100 --slippage-bps 1', /^slippage_exceeded: Slippage exceeded/],
    [agent, 'swap USDC WETH 100 --slippage-bps 101', /^slippage_over_policy: .*set-max-slippage 101$/],
    [agent, 'swap USDC WETH 1 --via WETH', /^no_route: No route found/],
    [agent, `swap USDC ${markets.aUsdc.address} 1`, /^asset_not_allowed: Asset not in allowlist/],
    [agent, 'swap USDC DAI 1', /^input: "DAI" names no one asset of the vault \(USDC, WETH\)/],
    [agent, 'swap set-max-slippage 500', /^not_authorized/],
    [agent, 'lend deposit USDC 1', /^not_authorized/],
    [owner, 'lend deposit WETH 0.001', /^market_not_allowed: .*lend allow 0x/],
    [owner, `earn deposit ${yieldVault.address} 801`, /^over_market_cap: .* 800 USDC/],
    [owner, `earn allow ${weth.address}`, /^not_a_market/],
    [owner, `bridge 1 base ${recipient}`, /^destination_not_allowed: .*bridge allow 6 0x0+4021$/],
    [owner, `bridge 476 3 ${recipient}`, /^over_daily_bridging: .* 475 USDC is left/],
    [owner, `bridge allow 6 ${recipient}`, /^input: .*--daily/],
    [owner, `manage freeze ${agent.address}`, /^power_not_held/],
  ] as const) {
    expect(await refusal(run(line)), line).toMatch(expected)
  }

  await owner('timelock set 1h')
  expect(await owner('swap policy --max-slippage-bps 200 --daily-loss 5')).toMatch(/^Queued/)
  expect(await owner('swap policy')).toBe('Most slippage: 100 bps. Daily loss limit: 5 USDC.\n')
  expect(await owner('timelock view')).toMatch(/maxSlippageBps=200 dailyLoss=5000000/)
  await owner(`bridge remove 3 ${recipient}`)
  expect(await owner('bridge list')).toBe('No destinations.\n')
  await owner(`earn close ${yieldVault.address}`)
  expect(await refusal(owner(`earn deposit ${yieldVault.address} 1`))).toMatch(/^over_market_cap/)
  expect(await owner(`earn withdraw ${yieldVault.address} 50`)).toMatch(/^Withdrew 50 USDC/)
  await owner('lend deposit USDC 1000')
  await pass(chain, day)
  await owner('timelock apply')
  expect(JSON.parse(await owner('swap policy --json')).maxSlippageBps).toBe(200)
  // Half of the pool is borrowed at 7.5% a year.
  expect(await owner('lend withdraw USDC all')).toMatch(/^Withdrew 1000\.102\d+ USDC/)
})

test('the manual’s fund keeps its terms, and its powers wait for the timelock', async () => {
  const { owner, other: investor } = await create(/```json\n(.*?)```/s.exec(manual)?.[1] ?? '')
  expect(await refusal(investor('invest subscribe $9'))).toMatch(/^below_minimum: The minimum is 10 USDC/)
  expect(await refusal(investor('invest subscribe $100001'))).toMatch(/^over_cap/)
  expect(await refusal(investor('invest subscribe $5001'))).toMatch(/^insufficient_funds/)
  expect(await chain.client.getTransactionCount(investor)).toBe(0)
  expect(await investor('invest subscribe $1000')).toMatch(/^Bought 1000 FUND for 1000 USDC/)
  expect(await refusal(investor('invest redeem all'))).toMatch(/^shares_not_free/)
  expect(await refusal(owner('manage terms --notice 2d'))).toMatch(/^bad_terms: .*cannot grow/)
  await pass(chain, 7 * day)
  expect(await investor('invest redeem 400')).toMatch(/^Queued 400 FUND/)
  expect(await investor('manage fulfill')).toMatch(/^Nothing to pay/)
  expect(await refusal(investor('invest claim'))).toMatch(/^nothing_to_claim/)
  await pass(chain, day)
  expect(await investor('manage fulfill')).toMatch(/^Paid 399\.82\d+ USDC/)

  await owner('timelock set 1d')
  expect(await refusal(investor(`manage freeze ${owner.address}`))).toMatch(/^not_authorized/)
  expect(await owner(`manage freeze ${investor.address}`)).toMatch(/^Frozen/)
  expect(await refusal(investor('invest claim'))).toMatch(/^account_frozen: Account is frozen/)
  for (const line of [
    'terms --management-bps 0 --notice 0',
    `unfreeze ${investor.address}`,
    `issue ${recipient} 7`,
    `burn ${investor.address} 100`,
    `force-transfer ${investor.address} ${recipient} 50`,
  ]) {
    expect(await owner(`manage ${line}`)).toMatch(/^Queued/)
  }
  expect(JSON.parse(await owner('manage terms --json'))).toMatchObject({ managementBps: 0, notice: day })
  await pass(chain, day + 60)
  await owner('timelock apply')
  expect(await owner(`invest view ${recipient}`)).toMatch(/Shares +57 FUND/)
  expect(await investor('invest claim')).toMatch(/^Collected 399\.82\d+ USDC/)
  expect(await investor('invest redeem 100 --queue')).toMatch(/^Queued 100 FUND/)
  expect(await investor('invest cancel')).toMatch(/^Cancelled/)
  expect(await investor('invest redeem all')).toMatch(/^Redeemed 450 FUND for 53\d\.\d+ USDC/)
  expect(await owner('manage collect-fees')).toMatch(/^Minted 0 FUND/)
})

test('an owner takes back each thing that was allowed, and hands the vault on', async () => {
  const { address, owner, other: heir } = await create('{ "name": "ops" }')
  await markets.dollars.send('transfer', address, 100n * dollar)
  const { weth, feeds, pool } = markets
  for (const [run, line, expected] of [
    [owner, `allowlist-asset ${weth.address} --feed ${feeds.weth.address}`, /^Allowed/],
    [owner, `remove-asset ${weth.address}`, /^Removed/],
    [owner, 'payee restrict', /^Only listed/],
    [owner, `payee allow ${recipient} ${heir.address}`, /^Allowed/],
    [owner, `payee remove ${heir.address}`, /^Removed/],
    [owner, 'payee list', /^PAYEE\n0x0+4021\n$/],
    [owner, 'payee any', /^Anyone/],
    [owner, 'payee list', /^Anyone/],
    [owner, `integration enable lend --set pool=${pool.address}`, /^Enabled/],
    [owner, 'lend allow USDC --cap 50', /^Allowed/],
    [owner, `delegate grant ${heir.address} deposit --integration lend --spend $1`, /pay; lend: Deposit/],
    [heir, 'lend deposit USDC 10', /^Deposited 10 USDC/],
    [owner, 'pause', /^Paused/],
    [heir, 'lend deposit USDC 10', /^vault_paused/],
    [owner, 'unpause', /^Unpaused/],
    [owner, 'delegate list', /pay; lend: Deposit\n$/],
    [owner, `delegate revoke ${heir.address} deposit --integration lend`, /keeps .* any right to pay/],
    [heir, 'lend deposit USDC 10', /^not_authorized/],
    [owner, `delegate revoke ${heir.address}`, /reserved cannot be collected/],
    [owner, 'delegate list', /^No delegates/],
    [owner, 'lend list', / 10 USDC +50 USDC/],
    [owner, 'lend close USDC', /^Closed/],
    [owner, 'lend withdraw USDC all', /^Withdrew 10 USDC/],
    [owner, 'integration disable lend', /^Disabled/],
    [owner, 'integration list', /lend +disabled/],
    [owner, `withdraw 40 --to ${recipient}`, /^Sent 40 USDC/],
    [owner, `owner transfer ${heir.address}`, /^Offered/],
    [owner, 'owner cancel', /offered to nobody/],
    [heir, 'owner accept', /^not_authorized/],
    [owner, `owner transfer ${heir.address}`, /^Offered/],
    [heir, 'owner accept', /^The vault is yours/],
    [owner, 'withdraw 1', /^not_authorized/],
    [heir, 'timelock set 1h', /is 1h/],
    [heir, 'timelock set 0s', /^Queued/],
    [heir, 'timelock cancel', /^Cancelled/],
    [heir, 'timelock view', /Nothing is queued/],
  ] as const) {
    expect(await refusal(run(line)), line).toMatch(expected)
  }
  expect(await markets.dollars.read('balanceOf', address)).toBe(60n * dollar)
})

test('basis points and destinations are read exactly, or refused as bad input', () => {
  const text = fc.oneof(fc.string(), fc.double().map(String), fc.integer({ min: -9, max: 11_000 }).map(String))
  const property = fc.property(text, (typed) => {
    for (const read of [() => readBps('bps', typed), () => readDestination(typed, recipient).domain]) {
      try {
        expect(read()).toBe(Number(typed))
      } catch (error) {
        expect(error).toBeInstanceOf(InputError)
      }
    }
    expect(() => readDestination(0, typed)).toThrow(InputError)
  })
  fc.assert(property, { seed: 1 })
})
