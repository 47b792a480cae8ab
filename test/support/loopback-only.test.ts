// Every outside name here goes to the predicate or to a stand-in that only records, never to a real dialer or resolver.
import { execFileSync } from 'node:child_process'
import { lookup, promises, Resolver } from 'node:dns'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { type AddressInfo, Socket } from 'node:net'
import { types } from 'node:util'
import { expect, onTestFinished, test, vi } from 'vitest'
import { guardConnections, guardLookups, isLoopback } from './loopback-guard.js'

const refusal = 'Tests stay on loopback'

test.each(['localhost', 'LOCALHOST', '127.0.0.1', '127.9.9.9', '::1', '0:0:0:0:0:0:0:1', '::ffff:127.0.0.1'])(
  '%s is loopback',
  (host) => expect(isLoopback(host)).toBe(true),
)

test.each(['example.invalid', 'localhost.invalid', '127.0.0.1.invalid', '192.0.2.1', '2001:db8::1', '::7f00:1', '::'])(
  '%s is not',
  (host) => expect(isLoopback(host)).toBe(false),
)

test('only loopback and local sockets reach the dialer, in each form that connect takes', () => {
  const dial = vi.fn()
  const socket = { connect: dial }
  guardConnections(socket)
  const forms = (host: string) => [[80, host], ['80', host], [{ port: 80, host }], [[{ port: 80, host }, null]]]

  for (const args of forms('example.invalid')) expect(() => socket.connect(...args)).toThrow(refusal)
  expect(dial).not.toHaveBeenCalled()

  const allowed = [...forms('127.0.0.1'), [80], [80, () => {}], [{ port: 80 }], ['a.sock'], [{ path: 'a.sock' }]]
  for (const args of allowed) socket.connect(...args)
  expect(dial.mock.calls).toEqual(allowed)
})

test("only a test's own DNS server on loopback is ever asked", () => {
  const ask = vi.fn()
  class StandIn {
    constructor(readonly server: string) {}
    getServers = () => [this.server]
    resolveMx(name: string) {
      ask(name)
    }
  }
  const dns = { lookup: ask, lookupService: ask, resolveMx: ask, getServers: () => ['127.0.0.53'], Resolver: StandIn }
  guardLookups(dns)

  expect(() => dns.lookup('example.invalid')).toThrow(refusal)
  expect(() => dns.lookupService('192.0.2.1')).toThrow(refusal)
  expect(() => dns.resolveMx('example.invalid')).toThrow(refusal)
  for (const server of ['127.0.0.53', '192.0.2.1:53']) {
    expect(() => new StandIn(server).resolveMx('example.invalid')).toThrow(refusal)
  }
  expect(ask).not.toHaveBeenCalled()

  dns.lookup('localhost')
  for (const server of ['127.0.0.1:5353', '[::1]:5353']) new StandIn(server).resolveMx('example.invalid')
  expect(ask).toHaveBeenCalledTimes(3)
})

test("Node's own dialer and resolvers are guarded, here and in a spawned process", () => {
  const methods = [Socket.prototype.connect, lookup, promises.lookup, Resolver.prototype.resolveMx]
  expect(methods.map(types.isProxy)).toEqual([true, true, true, true])
  const probe = 'String([net.Socket.prototype.connect, dns.lookup].every(util.types.isProxy))'
  expect(execFileSync(process.execPath, ['--print', probe], { encoding: 'utf8' }).trim()).toBe('true')
})

test('a server on loopback is still reached', async () => {
  const server = createServer((_, response) => response.end('hello')).listen(0, 'localhost')
  onTestFinished(() => void server.close())
  await once(server, 'listening')
  const response = await fetch(`http://localhost:${(server.address() as AddressInfo).port}`)
  expect(await response.text()).toBe('hello')
})
