import { copyFileSync, existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { createPublicClient, erc20Abi, http } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { expect, test } from 'vitest'
import { checkout, type Place, scratchFolder, start } from './support/cli.js'
import { officialFetch, usdc } from './support/x402.js'

/* `npm run test:install` runs this. It installs the last commit, from a clone, so the checkout's dist is left alone. */

async function run(command: string, args: string[], place: Place): Promise<string> {
  const ended = await start(command, args, place).ended
  expect(ended.code, `${command} ${args.join(' ')}\n${ended.stdout}${ended.stderr}`).toBe(0)
  return ended.stdout
}

/** npm needs the registry, so it alone runs without the guard that keeps tests on loopback. */
const npm = (cwd: string, ...args: string[]) =>
  run('npm', [...args, '--no-audit', '--no-fund', '--prefer-offline'], { cwd, env: { NODE_OPTIONS: undefined } })

async function clone(): Promise<string> {
  const folder = scratchFolder()
  await run('git', ['clone', '--quiet', checkout, folder], {})
  return folder
}

/** Spares a clone the dev install and the Solidity compile, which the install from git does from nothing. */
function lendTools(folder: string): void {
  const lockOf = (root: string) => readFileSync(join(root, 'package-lock.json'), 'utf8')
  // With another lock file, the clone would install through the link, into the checkout.
  if (lockOf(folder) !== lockOf(checkout)) return
  symlinkSync(join(checkout, 'node_modules'), join(folder, 'node_modules'), 'junction')
  for (const path of ['src/chain/artifacts.ts', 'src/vault/artifacts.ts', 'test/support/artifacts.ts']) {
    copyFileSync(join(checkout, path), join(folder, path))
  }
}

const sources = {
  'npm pack': async () => {
    const folder = await clone()
    lendTools(folder)
    await npm(folder, 'pack')
    return join(folder, readdirSync(folder).find((name) => name.endsWith('.tgz')) ?? 'no tarball')
  },
  'a git URL': async () => `git+${pathToFileURL(await clone())}`,
}

const program = `
import { parseConfig, serve } from 'scrip-exchange'
import { createBuyer, receiptOf } from 'scrip-exchange/client'

const [url, key] = process.argv.slice(2)
const response = await createBuyer({ key }).fetch(url + '/forecast/rome')
console.log(typeof parseConfig, typeof serve, response.status, String(receiptOf(response).amount))
`

test.each(Object.entries(sources))(
  'installed from %s, scrip dev takes a payment and both exports import',
  { timeout: 900_000 },
  async (_name, source) => {
    const cwd = scratchFolder()
    writeFileSync(join(cwd, 'package.json'), '{ "private": true, "type": "module" }')
    writeFileSync(join(cwd, 'buyer.js'), program)
    await npm(cwd, 'install', await source())
    const shipped = ['dist/index.d.ts', 'dist/client/index.d.ts', 'dist/scrip.schema.json', 'src', '../typescript']
    const found = shipped.filter((path) => existsSync(join(cwd, 'node_modules/scrip-exchange', path)))
    expect(found).toEqual(shipped.slice(0, 3))

    const place = { cwd, env: { SCRIP_HOME: scratchFolder(), TMPDIR: scratchFolder(), no_proxy: '*' } }
    const dev = start(join(cwd, 'node_modules/.bin/scrip'), ['dev', '--port', '0'], place)
    const { input: printed, 1: commands } = await dev.printed(/another terminal:\n(.*?)\n\nCtrl-C/s)
    const [url, rpcUrl, seller, key] = [/ at (\S+)/, /chain +(http\S+)/, /seller +(\w+)/, /SCRIP_KEY=(\w+)/].map(
      (pattern) => pattern.exec(printed)?.[1] as `0x${string}`,
    )
    const client = createPublicClient({ transport: http(rpcUrl) })
    const earned = () =>
      client.readContract({ address: usdc, abi: erc20Abi, functionName: 'balanceOf', args: [seller] })
    const before = await earned()

    expect((await officialFetch(privateKeyToAccount(key))(`${url}/forecast/oslo`)).status).toBe(200)
    expect(await run(process.execPath, ['buyer.js', url, key], place)).toBe('function function 200 1000\n')
    expect(await earned()).toBe(before + 2000n)
    expect(commands).toContain('npx scrip call')
    // Offline, npx can run only what is installed, and never a stranger's package of the same name.
    const offline = { ...place.env, npm_config_offline: 'true', npm_config_update_notifier: 'false' }
    expect(await run('sh', ['-ec', commands], { cwd, env: offline })).toContain('"city":"paris"')
    expect(await dev.stop('SIGINT')).toMatchObject({ code: 0, stderr: '' })
  },
)
