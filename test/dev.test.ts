import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createPublicClient, erc20Abi, http } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { describe, expect, onTestFinished, test } from 'vitest'
import { printedJson, scratchFolder, scrip, start } from './support/cli.js'
import { startUpstream } from './support/upstream.js'
import { officialFetch, usdc } from './support/x402.js'

/** A user's folder, with a temporary folder and a voucher store of its own. */
function terminal() {
  const [cwd, temporary] = [scratchFolder(), scratchFolder()]
  const place = { cwd, env: { TMPDIR: temporary, SCRIP_HOME: scratchFolder(), no_proxy: '*' } }
  const dev = (...args: string[]) => scrip(['dev', '--port', '0', ...args], place)
  return {
    ...{ place, dev },
    leftBehind: () => readdirSync(temporary),
    /** Starts `scrip dev`, and pastes the commands that it suggests into a shell. */
    async tryOut(...args: string[]) {
      const { input: printed, 1: commands } = await dev(...args).printed(/another terminal:\n(.*?)\n\nCtrl-C.*\n/s)
      const ran = await start('sh', ['-ec', commands], place).ended
      expect(ran.code, `${commands}\n${ran.stderr}`).toBe(0)
      return { printed, output: ran.stdout + ran.stderr }
    },
  }
}

async function ownApi() {
  const api = await startUpstream()
  onTestFinished(() => api.stop())
  return api
}

function balanceOf(rpcUrl: string, owner: `0x${string}`): Promise<bigint> {
  const client = createPublicClient({ transport: http(rpcUrl) })
  return client.readContract({ address: usdc, abi: erc20Abi, functionName: 'balanceOf', args: [owner] })
}

/** Each live process, and its parent. */
function processes(): [number, number][] {
  return execFileSync('ps', ['-A', '-o', 'pid=', '-o', 'ppid=', '-o', 'stat='], { encoding: 'utf8' })
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter(([, , state]) => state && !state.startsWith('Z'))
    .map(([pid, parent]) => [Number(pid), Number(parent)])
}

function descendants(ancestor: number, all = processes()): number[] {
  return all.filter(([, parent]) => parent === ancestor).flatMap(([pid]) => [pid, ...descendants(pid, all)])
}

describe('scrip dev', () => {
  test('shows a paid call and a voucher with their receipts, and the commands that it prints run', async () => {
    const { printed, output } = await terminal().tryOut()
    expect(printed).toMatch(/GET \/forecast\/oslo {2}200 .*\n {2}receipt {2}0\.001 USDC in transaction 0x[\da-f]{64}\n/)
    expect(printed).toMatch(/vch_\w+, 1200 credits\n {2}receipt {2}1 USDC in transaction 0x[\da-f]{64}\n/)
    expect(printed).toContain('1 credit charged, 1199 left')
    for (const shown of ['402 Payment Required', '"city":"paris"', 'Paid $0.001', 'vch_'])
      expect(output).toContain(shown)
  })

  test('--json prints one object, whose receipts are on its chain and whose buyer can pay', async () => {
    const running = terminal().dev('--json')
    const { url, rpcUrl, network, payTo, buyer, demo } = await printedJson(running)
    expect([new URL(url).hostname, new URL(rpcUrl).hostname, network]).toEqual([
      '127.0.0.1',
      '127.0.0.1',
      'eip155:84532',
    ])
    const client = createPublicClient({ transport: http(rpcUrl) })
    for (const { transaction: hash } of [demo.call.receipt, demo.purchase.receipt]) {
      expect((await client.getTransactionReceipt({ hash })).status).toBe('success')
    }

    const before = await balanceOf(rpcUrl, payTo)
    expect(await balanceOf(rpcUrl, buyer.address)).toBe(10_000_000_000n)
    const ticker = await officialFetch(privateKeyToAccount(buyer.key))(`${url}/ticker`)
    expect(await ticker.text()).toMatch(/^data: 1\n\n.*data: 5\n\n$/s)
    expect([await balanceOf(rpcUrl, payTo), (await fetch(url)).status]).toEqual([before + 1000n, 200])
    expect(await running.stop()).toEqual({ code: 0, stdout: expect.stringMatching(/^.+\n$/), stderr: '' })
  })

  test("--upstream and --price sell someone's own API with no config, and never call it unasked", async () => {
    const api = await ownApi()
    const running = terminal().dev('--upstream', `${api.url}/v1`, '--price', '$0.25', '--json')
    const { url, rpcUrl, payTo, buyer } = await printedJson(running)
    const before = await balanceOf(rpcUrl, payTo)
    expect([(await fetch(`${url}/any/path`)).status, api.seen]).toEqual([402, []])
    const response = await officialFetch(privateKeyToAccount(buyer.key))(`${url}/any/path`, {
      method: 'PUT',
      body: 'a',
    })
    expect(await response.json()).toEqual({ run: 1, method: 'PUT', url: '/v1/any/path', body: 'a' })
    expect(await balanceOf(rpcUrl, payTo)).toBe(before + 250_000n)
  })

  test("shows the demo and prints commands that run at a price past a buyer's usual funds and cap", async () => {
    const { printed, output } = await terminal().tryOut('--price', '$25')
    expect(printed).toContain('25000 USDC in transaction')
    expect(output).toMatch(/Paid \$25\b/)
  })

  test('--config takes the file that scrip init writes as it is, and leaves nothing beside it', async () => {
    const [api, user] = [await ownApi(), terminal()]
    expect((await scrip(['init', '--upstream', api.url], user.place).ended).code).toBe(0)
    const { output } = await user.tryOut('--config', 'scrip.yaml')
    expect([api.seen.length, output.includes('Paid $0.001')]).toEqual([1, true])
    expect(readdirSync(user.place.cwd)).toEqual(['scrip.yaml'])
  })

  test('--config sells a file that is meant for Base on the local chain, and touches neither its node nor its ledger', async () => {
    const [api, node, user] = [await ownApi(), await ownApi(), terminal()]
    const init = ['init', '--upstream', api.url, '--network', 'eip155:8453', '--rpc-url', node.url]
    expect((await scrip(init, user.place).ended).code).toBe(0)
    writeFileSync(join(user.place.cwd, 'scrip.db'), 'precious')
    const { output } = await user.tryOut('--config', 'scrip.yaml')
    expect(output).toContain('Paid $0.001 on eip155:84532')
    expect([node.seen, readFileSync(join(user.place.cwd, 'scrip.db'), 'utf8')]).toEqual([[], 'precious'])
  })

  test('prints commands that run for a route that takes only vouchers', async () => {
    const [api, user] = [await ownApi(), terminal()]
    const config = {
      payTo: '0x000000000000000000000000000000000000dEaD',
      chains: { 'eip155:84532': { rpcUrl: `\${SCRIP_RPC_URL}` } },
      services: {
        docs: { upstream: api.url, routes: { 'GET /docs': 'free' } },
        jobs: { upstream: api.url, mount: '/v1', routes: { 'POST /jobs/{id}/run': { credits: 2 } } },
      },
      offers: {
        reader: { price: 'free', credits: 5, services: 'docs' },
        worker: { price: '$3', credits: 5, services: 'jobs' },
      },
    }
    writeFileSync(join(user.place.cwd, 'scrip.json'), JSON.stringify(config))
    await user.tryOut('--config', 'scrip.json')
    expect(api.seen).toMatchObject([
      { method: 'POST', url: '/jobs/1/run', headers: { 'scrip-voucher': expect.any(String) } },
    ])
  })

  test.each([
    [['--price', '0,001'], /^--price "0,001": write \$?0\.001/],
    [['--price', 'bash.001'], /^--price "bash\.001".*single quotes/],
    [['--price', '0'], /^--price "0"/],
    [['--upstream', 'ftp://127.0.0.1'], /^--upstream/],
    [['--upstream', ''], /^--upstream/],
    [['--port', '70000'], /^--port "70000"/],
    [['--config', 'missing.yaml'], /missing\.yaml/],
  ])('%j is refused in one line, and leaves nothing behind', async (args, message) => {
    const user = terminal()
    const running = user.dev(...args)
    await expect(running.printed(/selling/)).rejects.toThrow('It ended')
    const { code, stderr } = await running.ended
    expect(stderr).toMatch(message)
    expect([code, stderr.split('\n').length, user.leftBehind()]).toEqual([1, 2, []])
  })

  test('names the flag to use when its port is taken', async () => {
    const [{ url }, user] = [await ownApi(), terminal()]
    const { code, stderr } = await user.dev('--port', new URL(url).port).ended
    expect([code, stderr, user.leftBehind()]).toEqual([1, expect.stringContaining('--port'), []])
  })

  test.each(['once it serves', 'while it starts'])('leaves no process and no file after SIGINT %s', async (when) => {
    const user = terminal()
    const running = user.dev('--json')
    if (when === 'once it serves') await printedJson(running)
    await expect.poll(() => descendants(running.pid).length).toBeGreaterThanOrEqual(2)
    const family = descendants(running.pid)
    expect(user.leftBehind()).toHaveLength(1)

    expect(await running.stop('SIGINT')).toMatchObject({ code: 0, stderr: '' })
    expect([processes().filter(([pid]) => family.includes(pid)), user.leftBehind()]).toEqual([[], []])
  })
})
