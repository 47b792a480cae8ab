import { generateKeyPairSync } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Command } from 'commander'
import { afterEach, expect, test, vi } from 'vitest'
import { checkout, scratchFolder, start } from '../../test/support/cli.js'
import { fiveBells } from '../../test/support/five-bells.js'
import { register } from './condition.js'

afterEach(() => void vi.unstubAllEnvs())

/** Runs `scrip condition` in this process. */
async function run(...args: string[]) {
  const program = new Command().exitOverride().configureOutput({ writeErr: () => {} })
  register(program)
  const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true)
  try {
    await program.parseAsync(['condition', ...args], { from: 'user' })
    return { text: write.mock.calls.map(([text]) => text).join(''), code: process.exitCode ?? 0 }
  } finally {
    write.mockRestore()
    process.exitCode = undefined
  }
}

const json = async (...args: string[]) => JSON.parse((await run(...args, '--json')).text)

function file(contents: string | Buffer): string {
  const path = join(scratchFolder(), 'file')
  writeFileSync(path, contents)
  return path
}

test('a new preimage is random, and meets only its own condition', async () => {
  const [first, second] = [await json('create', 'preimage'), await json('create', 'preimage')]
  expect(await run('verify', `@${file(`${first.fulfillment}\n`)}`, first.condition)).toEqual({
    text: 'Valid.\n',
    code: 0,
  })
  expect(await json('verify', first.fulfillment, second.condition)).toMatchObject({ valid: false, code: 'mismatch' })
})

test.each([
  ['ed25519', generateKeyPairSync('ed25519')],
  ['rsa', generateKeyPairSync('rsa', { modulusLength: 1024 })],
])('an %s public key gives the condition, and its private key the fulfillment', async (type, keys) => {
  const publicFile = file(keys.publicKey.export({ type: 'spki', format: 'pem' }))
  const privateFile = file(keys.privateKey.export({ type: 'pkcs8', format: 'pem' }))
  const { condition, fulfillment } = await json('create', type, '--key-file', privateFile, '--message', 'hi')
  for (const key of [publicFile, privateFile]) {
    expect(await json('create', type, '--key-file', key)).toEqual({ condition, fulfillment: null })
  }
  expect(fiveBells.validateFulfillment(fulfillment, condition, Buffer.from('hi'))).toBe(true)
  expect(await json('verify', fulfillment, condition, '--message-hex', '6869')).toEqual({ valid: true })
  expect(await json('verify', fulfillment, condition)).toMatchObject({ valid: false, code: 'bad_signature' })
  await expect(run('create', type, '--key-file', publicFile, '--message', 'hi')).rejects.toThrow('private key in PEM')
  await expect(run('create', type === 'rsa' ? 'ed25519' : 'rsa', '--key-file', publicFile)).rejects.toThrow(
    `of type ${type}`,
  )
})

test('a tree made of conditions is met by the same tree made with enough fulfillments', async () => {
  vi.stubEnv('SCRIP_CONDITION_KEY', '07'.repeat(32))
  const lock = await json('create', 'preimage', '--preimage-file', file('secret'))
  const key = await json('create', 'ed25519')
  expect(key.fulfillment).toBeNull()
  const scope = (member: string) => json('create', 'prefix', member, '--prefix', 'pay:', '--max-message-length', '8')
  const tree = await json('create', 'threshold', '1', lock.condition, (await scope(key.condition)).condition)
  expect(tree.fulfillment).toBeNull()

  const signature = await json('create', 'ed25519', '--message', 'pay:42')
  const met = await json('create', 'threshold', '1', (await scope(signature.fulfillment)).fulfillment, lock.condition)
  expect(await json('verify', met.fulfillment, tree.condition, '--message-file', file('42'))).toEqual({ valid: true })

  const seen = await json('inspect', met.fulfillment)
  expect(seen).toMatchObject({ type: 'threshold-sha-256', cost: 134_156, withinLimit: true, ...met })
  expect(await json('inspect', JSON.stringify(seen.json))).toEqual(seen)
  expect((await run('inspect', tree.condition)).text).toContain('ed25519-sha-256, prefix-sha-256, preimage-sha-256')
})

test('bad input is refused with its place and a remedy', async () => {
  vi.stubEnv('SCRIP_CONDITION_KEY', undefined)
  const { condition, fulfillment } = await json('create', 'preimage')
  const refused = (...args: string[]) => expect(run(...args)).rejects
  await refused('create', 'ed25519').toThrow('SCRIP_CONDITION_KEY')
  await refused('create', 'threshold', 'two', condition).toThrow('count "two"')
  await refused('create', 'threshold', '2', condition).toThrow('A threshold of 2 has 1 members')
  await refused('create', 'threshold', '1', condition, 'oAKAAAA').toThrow('member 2: At byte 4')
  await refused('create', 'prefix', condition, '--max-message-length', '3000000').toThrow('the limit is 2097152')
  await refused('inspect', '{"type":').toThrow('is not JSON')
  await refused('inspect', `@${join(scratchFolder(), 'absent')}`).toThrow('Cannot read')
  await refused('inspect', `@${file(Buffer.alloc(9_000_000))}`).toThrow('8 MiB')
  await refused('verify', condition, fulfillment).toThrow('a fulfillment first')
  await refused('verify', fulfillment, condition, '--message-hex', '0x1').toThrow('pairs of hex digits')
  await refused('verify', fulfillment, condition, '--message', '', '--message-hex', '').toThrow('cannot be used with')
})

test('the program exits with 2 when a fulfillment is not valid', async () => {
  const { condition } = await json('create', 'preimage')
  const args = ['dist/cli/main.js', 'condition', 'verify', 'oAKAAA', condition]
  const { code, stdout } = await start(process.execPath, args, { cwd: checkout }).ended
  expect({ code, stdout }).toEqual({ code: 2, stdout: expect.stringContaining('Not valid. The fulfillment is of ni:') })
})
