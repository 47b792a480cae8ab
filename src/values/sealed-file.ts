import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto'
import type { Hex } from './address.js'
import { InputError, Problem } from './problem.js'

/** What a sealed file is opened with. A file sealed for one document does not open as another. */
export interface DocumentKey {
  readonly id: Hex
  readonly key: Buffer
}

type Bytes = AsyncIterable<Uint8Array> | Iterable<Uint8Array>

export const chunkSize = 64 * 1024
/** The largest document, in bytes before it is sealed. */
export const largestDocument = 16 * 2 ** 30
/** The most sealed bytes in one request of an upload. */
export const partSize = 4 * 2 ** 20

const magic = Buffer.from('SCRIPDOC')
const version = 1
const saltSize = 16
const headerSize = magic.length + 1 + saltSize
const tagSize = 16

export function didOf(id: Hex): string {
  return `did:scrip:${id.slice(2)}`
}

/** The on-chain id in a DID. */
export function parseDid(typed: string): Hex {
  const digits = /^did:scrip:([\da-f]{64})$/i.exec(typed.trim())?.[1]
  if (digits) return `0x${digits.toLowerCase()}`
  throw new InputError(
    `${JSON.stringify(typed.slice(0, 100))} is not a DID: write did:scrip: and 64 hexadecimal digits`,
  )
}

export function sealedSize(size: number): number {
  return headerSize + size + tagSize * (Math.floor(size / chunkSize) + 1)
}

/** A header, then chunks of AES-256-GCM. Every chunk is full but the last, which may be empty. */
export async function* seal(plain: Bytes, document: DocumentKey): AsyncGenerator<Buffer> {
  const header = Buffer.concat([magic, Buffer.of(version), randomBytes(saltSize)])
  const key = fileKey(document, header)
  yield header
  let place = 0
  for await (const chunk of pieces(plain, chunkSize)) {
    const cipher = createCipheriv('aes-256-gcm', key, nonceOf(place++, chunk.length < chunkSize))
    yield Buffer.concat([cipher.update(chunk), cipher.final(), cipher.getAuthTag()])
  }
}

/** Yields only authentic chunks, in order. The file is whole only if this ends without throwing. */
export async function* unseal(sealed: Bytes, document: DocumentKey): AsyncGenerator<Buffer> {
  let key: Buffer | undefined
  let place = 0
  for await (const piece of pieces(sealed, chunkSize + tagSize, headerSize)) {
    if (key) yield openChunk(key, place++, piece)
    else key = fileKey(document, checkHeader(piece))
  }
}

/** Cuts bytes into pieces of `size`, the first of `first`, and a last one that is shorter. Each overwrites the one before. */
export async function* pieces(source: Bytes, size: number, first = size): AsyncGenerator<Buffer<ArrayBuffer>> {
  const buffer = Buffer.alloc(Math.max(size, first))
  let [filled, wanted] = [0, first]
  for await (const bytes of source) {
    for (let taken = 0; taken < bytes.length; ) {
      const some = bytes.subarray(taken, taken + wanted - filled)
      buffer.set(some, filled)
      taken += some.length
      filled += some.length
      if (filled < wanted) break
      yield buffer.subarray(0, filled)
      filled = 0
      wanted = size
    }
  }
  yield buffer.subarray(0, filled)
}

function checkHeader(header: Buffer): Buffer {
  if (header.length < headerSize || !header.subarray(0, magic.length).equals(magic)) throw damaged('it has no header')
  const found = header[magic.length]
  if (found === version) return header
  throw new Problem(422, 'document_damaged', `The sealed file is of version ${found}, not ${version}. Upgrade Scrip.`)
}

function openChunk(key: Buffer, place: number, chunk: Buffer): Buffer {
  if (chunk.length < tagSize) throw damaged('it is cut short')
  const decipher = createDecipheriv('aes-256-gcm', key, nonceOf(place, chunk.length < chunkSize + tagSize))
  const plain = decipher.setAuthTag(chunk.subarray(-tagSize)).update(chunk.subarray(0, -tagSize))
  try {
    decipher.final()
  } catch {
    throw damaged(`chunk ${place} was changed, moved or cut short, or the key is wrong`)
  }
  return plain
}

/** The salt makes it safe to seal twice with one key, though nonces only count. */
function fileKey({ id, key }: DocumentKey, header: Buffer): Buffer {
  return Buffer.from(hkdfSync('sha256', key, header, Buffer.from(id.slice(2), 'hex'), 32))
}

function nonceOf(place: number, last: boolean): Buffer {
  const nonce = Buffer.alloc(12)
  nonce.writeUIntBE(place, 5, 6)
  nonce[11] = last ? 1 : 0
  return nonce
}

function damaged(reason: string): Problem {
  return new Problem(422, 'document_damaged', `The sealed file is damaged: ${reason}. Get it again from its source.`)
}
