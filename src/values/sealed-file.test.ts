import { createHash } from 'node:crypto'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { chunkSize, didOf, parseDid, seal, sealedSize, unseal } from './sealed-file.js'

const document = { id: `0x${'ab'.repeat(32)}`, key: Buffer.alloc(32, 7) } as const
const runs = { seed: 4020, numRuns: 40 }
const [header, chunk] = [sealedSize(0) - 16, chunkSize + 16]
const damaged = { code: 'document_damaged' }
const sizes = fc
  .tuple(fc.nat(3), fc.oneof(fc.integer({ min: -1, max: 1 }), fc.nat(chunkSize)))
  .map(([chunks, more]) => Math.max(0, chunks * chunkSize + more))

const bytesOf = (size: number) =>
  createHash('shake128', { outputLength: size + 1 })
    .digest()
    .subarray(1)

async function whole(source: AsyncIterable<Buffer>): Promise<Buffer> {
  const all: Buffer[] = []
  for await (const piece of source) all.push(piece)
  return Buffer.concat(all)
}

function* cut(bytes: Buffer, step: number) {
  for (let at = 0; at < bytes.length; at += step) yield bytes.subarray(at, at + step)
}

test('a sealed file has its stated size and opens to the same bytes, however it arrives', async () => {
  const property = fc.asyncProperty(sizes, fc.integer({ min: 500, max: 200_000 }), async (size, step) => {
    const sealed = await whole(seal(cut(bytesOf(size), step), document))
    expect(sealed.length).toBe(sealedSize(size))
    expect((await whole(unseal(cut(sealed, step), document))).equals(bytesOf(size))).toBe(true)
  })
  await fc.assert(property, runs)
})

test('a changed bit, a cut or an addition anywhere is noticed', async () => {
  const property = fc.asyncProperty(sizes, fc.nat(), async (size, seed) => {
    const sealed = await whole(seal([bytesOf(size)], document))
    const at = seed % sealed.length
    const changed = Buffer.from(sealed)
    changed.writeUInt8(sealed.readUInt8(at) ^ (1 << (seed % 8)), at)
    for (const bad of [[changed], [sealed.subarray(0, at)], [sealed, Buffer.of(0)]]) {
      await expect(whole(unseal(bad, document))).rejects.toMatchObject(damaged)
    }
  })
  await fc.assert(property, runs)
})

test('whole chunks cannot be dropped, reordered or taken from another file', async () => {
  const split = async () => {
    const sealed = await whole(seal([bytesOf(2 * chunkSize + 5)], document))
    return [sealed.subarray(0, header), ...cut(sealed.subarray(header), chunk)]
  }
  const all = [...(await split()), ...(await split())]
  const open = (order: string) =>
    whole(
      unseal(
        [...order].flatMap((place) => all[Number(place)] ?? []),
        document,
      ),
    )
  expect((await open('0123')).length).toBe(2 * chunkSize + 5)
  for (const order of ['0', '012', '013', '0213', '01123', '0163', '4123']) {
    await expect(open(order)).rejects.toMatchObject(damaged)
  }
})

test('a file opens only as its own document, with its own key', async () => {
  const sealed = await whole(seal([bytesOf(10)], document))
  for (const other of [{ id: `0x${'cd'.repeat(32)}` as const }, { key: Buffer.alloc(32) }]) {
    await expect(whole(unseal([sealed], { ...document, ...other }))).rejects.toMatchObject(damaged)
  }
})

test('a DID is read in either case, and other text is refused', () => {
  expect(parseDid(didOf(document.id).toUpperCase())).toBe(document.id)
  fc.assert(
    fc.property(fc.string(), (text) => void expect(() => parseDid(`did:scrip:${text}`)).toThrow('is not a DID')),
    runs,
  )
})
