import { mkdtemp, readdir, readFile, rm, stat, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import fc from 'fast-check'
import { expect, onTestFinished, test } from 'vitest'
import { localAccounts } from '../src/chain/local/accounts.js'
import { InputError, type StoredVoucher, voucherFiles } from '../src/client/index.js'

const [{ address: holder }, { address: other }] = localAccounts
const origin = 'http://127.0.0.1:4020'
const voucher: StoredVoucher = { holder, origin, id: '../vch_1', key: 'scrip_secret', createdAt: 1 }

async function storeWithOne() {
  const home = await mkdtemp(join(tmpdir(), 'scrip-home-'))
  onTestFinished(() => rm(home, { recursive: true }))
  const store = voucherFiles(home)
  await store.save(voucher)
  const folder = join(home, 'vouchers', holder.toLowerCase())
  return { home, store, file: join(folder, (await readdir(folder))[0] ?? '') }
}

test('a key is kept in a versioned file that only its owner can read', async () => {
  const { file } = await storeWithOne()
  expect(JSON.parse(await readFile(file, 'utf8'))).toEqual({ version: 1, ...voucher })
  expect([(await stat(file)).mode & 0o777, (await stat(dirname(file))).mode & 0o777]).toEqual([0o600, 0o700])
})

test('keys are apart for each wallet and origin', async () => {
  const { store } = await storeWithOne()
  await store.save({ ...voucher, origin: `${origin}0` })
  expect([await store.list(other), await store.list(holder, origin)]).toEqual([[], [voucher]])
  await store.remove(voucher)
  expect(await store.list(holder)).toEqual([{ ...voucher, origin: `${origin}0` }])
})

test('writers at once lose nothing, and a reader never sees half a file', async () => {
  const { home, store, file } = await storeWithOne()
  const write = async (_: unknown, index: number) => {
    await voucherFiles(home).save({ ...voucher, key: `scrip_${index}` })
    await Promise.all([voucherFiles(home).save({ ...voucher, skipUntil: index }), store.list(holder)])
  }
  await Promise.all(Array.from({ length: 30 }, write))
  expect([(await store.list(holder)).length, (await readdir(dirname(file))).length]).toEqual([31, 31])
})

test.each([
  ['cut short', '{"version":1,"key":"scrip_secret', 'is damaged: it is not JSON'],
  ['missing a field', JSON.stringify({ ...voucher, version: 1, id: undefined }), 'its id is missing'],
  ['from a newer version', '{"version":2}', 'from a newer Scrip'],
])('a file that is %s is named, and never overwritten or removed', async (_, text, message) => {
  const { store, file } = await storeWithOne()
  await writeFile(file, text)
  for (const act of [() => store.list(holder), () => store.save(voucher), () => store.remove(voucher)]) {
    const error = await act().catch((error) => error)
    expect(error.message).toContain(`${file} `)
    expect(error.message).toContain(message)
    expect(error.message).not.toContain('scrip_secret')
  }
  expect([await readFile(file, 'utf8'), await store.list(holder, `${origin}0`)]).toEqual([text, []])
})

test.each(['utf8', 'utf16le'] as const)('a file saved on Windows as %s still reads', async (encoding) => {
  const { store, file } = await storeWithOne()
  await writeFile(file, `\ufeff${(await readFile(file, 'utf8')).replaceAll('\n', '\r\n')}`, encoding)
  expect(await store.list(holder)).toEqual([voucher])
})

test('any other content is refused as damaged', async () => {
  const { store, file } = await storeWithOne()
  const property = fc.asyncProperty(fc.oneof(fc.uint8Array(), fc.json()), async (content) => {
    await writeFile(file, content)
    await expect(store.list(holder)).rejects.toThrow(InputError)
  })
  await fc.assert(property, { seed: 1 })
})
