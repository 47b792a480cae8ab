// biome-ignore-all lint/suspicious/noTemplateCurlyInString: ${NAME} is the config's own syntax
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { faultsOf, minimal, parse, payTo, withRoutes } from '../../test/support/configs.js'
import { expand } from './environment.js'

const described = (text: string) => withRoutes(`GET /a: { price: free, description: ${text} }`)

describe('${NAME}', () => {
  it('works unquoted inside braces and brackets', () => {
    const source = `${withRoutes('GET /a: { price: ${P}, credits: ${C} }')}cors: [https://\${HOST}]\nlisten: [::]:\${C}`
    expect(parse(source, { P: '$0.002\n', C: '3', HOST: 'a.example' })).toMatchObject({
      services: [{ routes: [{ prices: [{ amount: 2000n }], credits: { max: 3n } }] }],
      cors: ['https://a.example'],
      listen: { host: '::', port: 3 },
    })
  })

  it('cannot inject YAML, or another variable', () => {
    const text = 'x }\n      GET /b: free # ${OTHER}'
    const { services } = parse(described('${TEXT}'), { TEXT: text, OTHER: 'secret' })
    expect(services[0]?.routes).toMatchObject([{ description: text }])
  })

  it('is plain text after another $, and is not read in a comment', () => {
    const { services } = parse(`${described('$${HOME} and $HOME')}# \${UNSET}`)
    expect(services[0]?.routes[0]?.description).toBe('${HOME} and $HOME')
  })

  it.each([{}, { TO: '' }])('gets one fault when the environment is %j', (env) => {
    expect(faultsOf(minimal.replace(payTo, '${TO}'), env)).toEqual([
      'scrip.yaml:1 payTo: set TO in the environment, or write the value here',
    ])
  })

  it.each(['${A:-x}', '${}', '"${A"'])('is refused when written %s', (text) => {
    expect(faultsOf(described(text), { A: 'a' })).toEqual([expect.stringMatching(/^scrip.yaml:9 .*write \$\{NAME\}/)])
  })

  it('does not find what every object inherits', () => {
    expect(() => expand('${constructor}', {})).toThrow('set constructor')
  })

  it('gives back any text once it is escaped', () => {
    fc.assert(
      fc.property(fc.string({ unit: fc.constantFrom(...'${}A ') }), (text) => {
        const escaped = text.replaceAll('${', () => '$${')
        expect(expand(escaped, { A: 'wrong' })).toBe(text)
      }),
      { seed: 1, numRuns: 1000 },
    )
  })
})

describe('a fault', () => {
  const service = (line: string) => `${withRoutes('GET /a: free')}    ${line}`

  it.each([
    [withRoutes('GET /a: ${X}'), '4242,5'],
    [`${minimal}    maxDeferred: \${X}`, '4242,5'],
    [withRoutes('GET /a: $1').replace('services:', '    asset: { symbol: ${X} }\nservices:'), 'T4242'],
    [service('mount: ${X}'), '/4242;'],
    [service('headers: { X-Key: ${X} }'), '4242é'],
    [minimal.replace(payTo, '${X}'), '0x4242'],
    [`${minimal}offers: { a: { price: 1, credits: 1, services: \${X} } }`, '4242'],
  ])('never shows what came from the environment (%#)', (source, value) => {
    const faults = faultsOf(source, { X: value })
    expect(faults).toHaveLength(1)
    expect(faults[0]).not.toContain('4242')
  })

  it.each([
    minimal.replace('http://127.0.0.1:8545', 'node.example/4242'),
    minimal.replace('rpcUrl: http://', 'rpcUrl:http://4242@'),
    minimal.replace(payTo, `0x${'4242'.repeat(16)}`),
    `${minimal}database: postgres://u:4242#@db/scrip`,
    `${minimal}databse: postgres://u:4242@db/scrip`,
    `${minimal}cors: https://u:4242@a.example`,
    service('headers: { Authorization: Bearer 4242é }'),
    service('headers: { Authorization Bearer 4242: x }'),
    service('headers: { Authorization:4242 }'),
    service('headers: { X-Key: !4242 }'),
    service('headers: { X-Key: *4242 }'),
    service('headers:\n      X-Key: |4242'),
    service('  Authorization: Bearer 4242'),
    'SCRIP_SECRET=4242',
  ])('never shows a secret that was typed (%#)', (source) => {
    const faults = faultsOf(source)
    expect(faults).not.toEqual([])
    expect(faults.join()).not.toContain('4242')
  })
})
