import { existsSync, readFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { Readable } from 'node:stream'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { checkout } from '../../../test/support/cli.js'
import { classifyEmail, classifyUrl, isObviouslyInvalid, itemType } from './classify.js'
import { readReplies } from './smtp.js'
import { parseMailbox } from './syntax.js'
import { parseWhois } from './whois.js'

// Dominic Sayers's is_email tests, begun by Michael Rushton, under the BSD 3-Clause licence.
const file = join(process.env.SCRIP_VECTORS || resolve(checkout, '../shared/vectors'), 'isemail/tests.xml')
const seeded = { seed: 7, numRuns: 200 }
const entities: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }

/** The file writes each control character as its picture, from U+2400. */
const decode = (xml: string) =>
  xml
    .replace(/&(?:#(\w+)|(\w+));/g, (_, code, name) => entities[name] ?? String.fromCodePoint(Number(`0${code}`)))
    .replace(/[\u2400-\u241f]/g, (picture) => String.fromCharCode(picture.charCodeAt(0) - 0x2400))

if (existsSync(file)) {
  test('the is_email vectors are accepted or refused by category', () => {
    const vectors = readFileSync(file, 'utf8').split('<test id=').slice(1)
    expect(vectors).toHaveLength(164)
    for (const vector of vectors) {
      const address = decode(/<address>(.*)<\/address>/s.exec(vector)?.[1] ?? '')
      const isWanted = /<category>ISEMAIL_(VALID_CATEGORY|DNSWARN|RFC5321)</.test(vector) && !/TLDNUMERIC/.test(vector)
      const isTolerated = /IPV6DEPRECATED|ISEMAIL_CFWS_FWS/.test(vector) && /^ ?[^\s()]+ ?$/.test(address)
      expect('local' in parseMailbox(address), JSON.stringify(address)).toBe(isWanted || isTolerated)
    }
  })
} else {
  test('the public is_email vectors are absent, and were NOT checked', () => {
    process.stderr.write(`Left out the is_email vectors: there is no ${file}. Set SCRIP_VECTORS.\n`)
    expect(process.env.SCRIP_VECTORS, 'SCRIP_VECTORS names a folder without them').toBeFalsy()
  })
}

test.each([
  ['a@gmail.com', 'looks_good passed_local_checks'],
  ['b@gmal.com', 'needs_check possible_typo'],
  ['c@mailinator.com', 'obviously_invalid disposable_domain'],
  ['d@', 'obviously_invalid syntax_invalid'],
  ['notaurl', 'obviously_invalid missing_scheme'],
  ['https://accounts.google.com', 'looks_good passed_local_checks'],
  ['https://bit.ly/xyz', 'needs_check url_shortener'],
  ['https://deals.xyz', 'needs_check high_risk_tld'],
  ['https://example.com:8443', 'needs_check non_standard_port'],
  ['https://a.b.c.example.com', 'needs_check many_subdomains'],
  [`https://example.com/${'a'.repeat(200)}`, 'needs_check excessive_url_length'],
])('%s is %s', (item, expected) => {
  const kind = itemType(item) === 'email' ? 'email' : 'url'
  const { classification, reason } = (kind === 'email' ? classifyEmail : classifyUrl)(item)
  expect(isObviouslyInvalid(kind, item)).toBe(classification === 'obviously_invalid')
  expect(`${classification} ${reason}`).toBe(expected)
})

test('no address that is accepted can end an SMTP command', () => {
  const part = fc.string({ unit: fc.constantFrom(...'aaaé."\\ \r\n\0'), maxLength: 5 })
  const property = fc.property(part, part, (local, name) => {
    const mailbox = parseMailbox(`${local}@${name}.com`)
    return 'fault' in mailbox || !/\p{Cc}/u.test(mailbox.local + mailbox.domain)
  })
  fc.assert(property, seeded)
})

test('a WHOIS date is read in each form, whatever follows it', () => {
  const form = fc.constantFrom(
    'Creation Date: 2001-02-03T04:05:06Z',
    'Registered on:\n  03-Feb-2001',
    'created: 03.02.2001',
  )
  const isRead = (line: string, rest: string) => parseWhois(`${line}\r\n${rest}`).createdAt === Date.UTC(2001, 1, 3)
  fc.assert(fc.property(form, fc.string(), isRead), seeded)
})

test('SMTP replies are read wherever the packets divide', async () => {
  const bytes = Buffer.from('220 hi\r\n250-a\r\n250 b\r\n550\r\n')
  const property = fc.asyncProperty(fc.nat(bytes.length), async (at) => {
    const codes = []
    for await (const { code } of readReplies(Readable.from([bytes.subarray(0, at), bytes.subarray(at)])))
      codes.push(code)
    expect(codes).toEqual([220, 250, 550])
  })
  await fc.assert(property, seeded)
})
