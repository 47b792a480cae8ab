// biome-ignore-all lint/suspicious/noTemplateCurlyInString: ${NAME} is the config's own syntax
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { stringify } from 'yaml'
import { faultsOf, minimal, parse, payTo, withRoutes } from '../../test/support/configs.js'

const source = `# Météo\n${withRoutes('GET /forecast/:city: { price: $0.001, credits: 1, description: Météo☀️ }')}`
const utf16le = (text: string) => Buffer.from(text, 'utf16le')
const asObject = (description: string) => ({
  payTo,
  chains: { 'eip155:84532': { rpcUrl: 'http://127.0.0.1:8545' } },
  services: {
    weather: {
      upstream: 'http://127.0.0.1:3000',
      routes: { 'GET /forecast/:city': { price: 0.001, credits: 1, description } },
    },
  },
})

const saved: Record<string, (text: string) => string | Uint8Array> = {
  'a byte-order mark': (text) => Buffer.from(`\uFEFF${text}`),
  'a byte-order mark in a string': (text) => `\uFEFF${text}`,
  'UTF-16 LE': (text) => utf16le(`\uFEFF${text}`),
  'UTF-16 BE': (text) => utf16le(`\uFEFF${text}`).swap16(),
  'unmarked UTF-16 LE': utf16le,
  'unmarked UTF-16 BE': (text) => utf16le(text).swap16(),
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  'lone CR': (text) => text.replaceAll('\n', '\r'),
  'no-break spaces': (text) => text.replaceAll(' ', '\u00a0'),
  'a closing ---': (text) => `${text}---\n`,
  'a comment in Latin-1': (text) => Buffer.concat([Buffer.from('# é', 'latin1'), Buffer.from(text)]),
}

describe('a file', () => {
  it.each(Object.entries(saved))('with %s means the same, and its lines count the same', (_name, save) => {
    expect(parse(save(source))).toEqual(parse(source))
    expect(faultsOf(save(source.replace('$0.001', '0,001')))).toEqual(['scrip.yaml:10 price "0,001": write $0.001'])
  })

  it.each(['', '  ', '\t'])('in JSON indented with %j means the same', (indent) => {
    const json = JSON.stringify({ $schema: './scrip.schema.json', ...asObject('Météo☀️') }, null, indent)
    expect(parse(json)).toEqual(parse(source))
  })

  it('shares terms through anchors and merge keys, and its own keys win', () => {
    const shared = withRoutes(
      'GET /a: &paid { price: $1, credits: 1 }',
      'GET /b: *paid',
      'GET /c: { credits: 2, <<: *paid }',
    )
    const terms = parse(shared).services[0]?.routes.map(({ prices, credits }) => [prices[0]?.amount, credits?.max])
    expect(terms).toEqual([
      [1_000_000n, 1n],
      [1_000_000n, 1n],
      [1_000_000n, 2n],
    ])
  })

  it.each(
    [
      ['lease: “10s”', 'has curly quotes'],
      ['‘lease’: 10s', 'has curly quotes'],
      ['\tlease: 10s', 'indent with spaces'],
      ['lease:10s\ncors: false', 'a space after the colon'],
      ['lease: "10s\n', 'a missing quote'],
      ['lease: !env LEASE', 'starts a tag'],
      ['lease: *short', 'no &anchor'],
      ['limits: { <<: 5 }', 'the alias of a map'],
      ['limits: { bodySize: 1MB, or so }', 'quotes round text with a comma'],
      ['```', 'a Markdown fence'],
      ['// a note', 'start it with #'],
      ['lease: 10s\0', 'the control character \\u0000'],
      [`payTo: ${payTo}`, 'it is also on line 1'],
      ['---\nlease: 10s', 'a second document'],
      ['__proto__: { lease: 1s }', 'reserved'],
      ['[a]: b', 'a key that is not text'],
      [`cors: ${'['.repeat(100_000)}`, 'nested more than 16 deep'],
      ['cors: &loop [*loop]', 'nested more than 16 deep'],
    ].map(([lines, remedy]) => ({ lines, remedy })),
  )('gets the line and the remedy: $remedy', ({ lines, remedy }) => {
    const faults = faultsOf(minimal + lines)
    expect(faults).toEqual([expect.stringMatching(/^scrip\.yaml:5 /)])
    expect(faults[0]).toContain(remedy)
  })

  it('in a code page is refused, not misread', () => {
    expect(faultsOf(Buffer.from(source.replace('☀️', ''), 'latin1'))).toEqual([
      'scrip.yaml:10 has bytes that are not UTF-8: save the file as UTF-8',
    ])
  })

  it('is refused when it is empty, or past a limit', () => {
    const laughs = Array.from({ length: 9 }, (_, n) => `a${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`)
    expect(faultsOf('# nothing\n')).toEqual([expect.stringContaining('is empty')])
    expect(faultsOf('#'.repeat(1024 * 1024 + 1))).toEqual([expect.stringContaining('larger than 1MB')])
    expect(faultsOf('\n'.repeat(250_001))).toEqual([expect.stringContaining('250,000 YAML tokens')])
    expect(faultsOf(['a0: &a0 x', ...laughs].join('\n'))).toEqual([expect.stringContaining('10,000 aliases')])
    expect(faultsOf(`a: &a ${'x'.repeat(500_000)}\nb: [${'*a,'.repeat(9)}]`)).toEqual([expect.stringContaining('4MB')])
  })

  it('keeps text as it was typed, in every style of scalar', () => {
    const text = fc.string({
      unit: fc.constantFrom(...'ab1 *#:,"\'[]{}\\\n', '[::1]:1', '$${A}', 'a\u00a0b'),
      maxLength: 12,
    })
    const style = fc.constantFrom('PLAIN', 'QUOTE_SINGLE', 'QUOTE_DOUBLE', 'BLOCK_LITERAL', 'BLOCK_FOLDED' as const)
    fc.assert(
      fc.property(text, style, (description, defaultStringType) => {
        const typed = stringify(asObject(description), { defaultStringType, defaultKeyType: 'PLAIN' })
        expect(parse(typed)).toEqual(parse(asObject(description)))
      }),
      { seed: 1, numRuns: 300 },
    )
  })

  it('with any slip of the keyboard is either read or refused with a ConfigError', () => {
    const slip = fc.constantFrom('', ...'\n\t :,-?#&*!|>%@"\'{}[]$\u00a0“', '${', '---\n', '<<: ')
    const edits = fc.array(fc.tuple(fc.nat(source.length), fc.nat(3), slip), { minLength: 1, maxLength: 3 })
    fc.assert(
      fc.property(edits, (list) => {
        const typed = list.reduce((text, [at, cut, added]) => text.slice(0, at) + added + text.slice(at + cut), source)
        for (const fault of faultsOf(typed)) expect(fault).toMatch(/^scrip\.yaml:[1-9]\d* .+: .+/)
      }),
      { seed: 2, numRuns: 1000 },
    )
  })
})
