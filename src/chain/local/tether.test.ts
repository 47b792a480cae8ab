import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { expect, onTestFinished, test } from 'vitest'
import { tether } from './tether.js'

/** A process that starts a local chain, prints its URL, and then runs `script`. It leads its own process group. */
async function startParent(script: string) {
  const source = `
    import { startLocalChain } from '${new URL('./index.ts', import.meta.url)}'
    const chain = await startLocalChain()
    ${script}
    console.log(chain.url)`
  const parent = spawn(process.execPath, ['--import=tsx', '--input-type=module', '--eval', source], {
    detached: true,
    stdio: ['pipe', 'pipe', 'inherit'],
  })
  onTestFinished(() => void parent.kill('SIGKILL'))
  const lines = createInterface(parent.stdout)[Symbol.asyncIterator]()
  const nextLine = async (): Promise<string> => (await lines.next()).value
  const url = await nextLine()
  const answers = () => fetch(url).then(Boolean, () => false)
  expect(await answers()).toBe(true)
  return { parent, nextLine, answers }
}

const node = (source: string) =>
  ({ command: process.execPath, args: ['--eval', source], stopSignal: 'SIGTERM' }) as const

test('the chain ends when its parent exits without stopping it', async () => {
  const { parent, answers } = await startParent("process.stdin.on('data', () => process.exit())")
  parent.stdin.write('exit')
  await expect.poll(answers).toBe(false)
})

test('the chain ends when its parent is killed', async () => {
  const { parent, answers } = await startParent('')
  parent.kill('SIGKILL')
  await expect.poll(answers).toBe(false)
})

// Windows has no process groups to signal.
test.runIf(process.platform !== 'win32')('Ctrl-C leaves the chain up until its parent has finished', async () => {
  const { parent, nextLine, answers } = await startParent(`
    process.on('SIGINT', async () => {
      for (let block = 0; block < 50; block++) await chain.rpc('evm_mine')
      await chain.stop()
      console.log('finished')
    })`)
  const exit = once(parent, 'exit')
  process.kill(-Number(parent.pid), 'SIGINT')
  expect(await nextLine()).toBe('finished')
  expect(await exit).toEqual([0, null])
  expect(await answers()).toBe(false)
})

test('a server may print far more than a pipe holds', async () => {
  const talkative = node(`
    const print = (stream) => new Promise((done) => stream.write('x'.repeat(4_000_000), done))
    const server = require('node:http').createServer(async (_, response) => {
      await Promise.all([print(process.stdout), print(process.stderr)])
      response.end('printed')
    })
    server.listen(0, '127.0.0.1', () => console.log('port %d.', server.address().port))`)
  const { ready, stop } = await tether(talkative, /port (\d+)\./)
  onTestFinished(stop)
  expect(await (await fetch(`http://127.0.0.1:${ready[1]}`)).text()).toBe('printed')
})

test('a server that cannot start is reported with the reason', async () => {
  await expect(tether(node('console.error("no disk")'), /ready/)).rejects.toThrow('no disk')
  await expect(tether(node('process.exit(3)'), /ready/)).rejects.toThrow('status 3')
  await expect(tether({ ...node(''), command: './no-such-server' }, /ready/)).rejects.toThrow('ENOENT')
})
