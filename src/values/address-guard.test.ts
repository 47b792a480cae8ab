import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { expect, test } from 'vitest'
import { type GuardOptions, guardedConnector, isPublicAddress } from './address-guard.js'
import { Agent, request } from './undici.js'

/** Asks for a name through the guard, with a dialer that only notes where it was sent. */
async function dialled(resolve: GuardOptions['resolve']) {
  const targets: string[] = []
  const connect = guardedConnector({
    resolve,
    dial({ hostname, host }, done) {
      targets.push(`${hostname} as ${host}`)
      done(new Error('not connected'), null)
    },
  })
  const dispatcher = new Agent({ connect })
  const ask = () => request('https://agent.test/', { dispatcher }).catch((error) => error.name)
  const errors = [await ask(), await ask()]
  await dispatcher.destroy()
  return { targets, errors }
}

test('only routed addresses are public', () => {
  const v4 = ['127.0.0.1', '10.0.0.1', '172.16.0.1', '192.168.0.1', '169.254.0.1', '100.64.0.1', '0.0.0.0', '224.0.0.1']
  const v6 = ['::1', '::', '::7f00:1', '::ffff:127.0.0.1', 'fe80::1', 'fd00::1', '64:ff9b::7f00:1', '2002:7f00:1::']
  expect([...v4, ...v6, '2130706433', 'agent.test', ''].filter(isPublicAddress)).toEqual([])
  expect(['93.184.216.34', '2606:2800::1'].every(isPublicAddress)).toBe(true)
})

test('one private address among a name’s refuses them all', async () => {
  expect(await dialled(async () => ['93.184.216.34', '127.0.0.1'])).toEqual({
    targets: [],
    errors: ['PrivateAddressError', 'PrivateAddressError'],
  })
})

test('each connection goes to the address that was checked for it', async () => {
  const answers = [['93.184.216.34'], ['127.0.0.1']]
  expect(await dialled(async () => answers.shift() ?? [])).toEqual({
    targets: ['93.184.216.34 as agent.test'],
    errors: ['Error', 'PrivateAddressError'],
  })
})

test('a loopback server is reached only when that is allowed', async () => {
  const server = createServer(({ headers }, response) => response.end(headers.host))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const host = `agent.test:${(server.address() as AddressInfo).port}`
  const ask = async (allowPrivate: boolean) => {
    const dispatcher = new Agent({ connect: guardedConnector({ allowPrivate, resolve: async () => ['127.0.0.1'] }) })
    const text = request(`http://${host}/`, { dispatcher }).then(({ body }) => body.text())
    return text.catch((error) => error.name).finally(() => dispatcher.destroy())
  }
  const results = [await ask(true), await ask(false)]
  server.close()
  expect(results).toEqual([host, 'PrivateAddressError'])
})
