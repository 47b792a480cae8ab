import fc from 'fast-check'
import { expect, test } from 'vitest'
import { ClientAddresses, networkOf } from './client-address.js'

const from = (remoteAddress: string, forwarded: string) => ({
  socket: { remoteAddress },
  headers: { 'x-forwarded-for': forwarded },
})

test('whatever a client writes in X-Forwarded-For, its address is the one that a trusted proxy saw', () => {
  const addresses = new ClientAddresses(['127.0.0.0/8', '::1'])
  const property = fc.property(fc.oneof(fc.string(), fc.ipV4(), fc.ipV6()), (claimed) => {
    expect(addresses.of(from('::ffff:127.0.0.1', `${claimed}, 192.0.2.7:5000, [::1]`))).toBe('192.0.2.7')
    expect(addresses.of(from('192.0.2.8', claimed))).toBe('192.0.2.8')
  })
  fc.assert(property, { seed: 1 })
})

test('the addresses of one IPv6 /64 count as one', () => {
  const same = ['2001:db8::1', '2001:0DB8:0:0:ffff::', '2001:db8::a:b:c:d'].map(networkOf)
  expect(same).toEqual(Array(3).fill('2001:db8:0:0'))
  expect(networkOf('2001:db8::1:0:0:0:1')).toBe('2001:db8:0:1')
})
