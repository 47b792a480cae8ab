import { createHash } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { access, constants, stat } from 'node:fs/promises'
import { basename } from 'node:path'
import type { z } from 'zod'
import { InputError, messageOf } from '../../values/problem.js'
import { largestDocument, parseDid, partSize, pieces, seal, sealedSize } from '../../values/sealed-file.js'
import type { Call } from '../call.js'
import { answerOf, deliver } from '../delivery.js'
import { documentOf, exchangeCall } from '../exchange-requests.js'
import { readLine } from '../line.js'
import { type Listing, listing, type Progress, releasedKey, storedPart } from './listing.js'

export interface Publication {
  readonly url: string
  readonly adminToken: string
  readonly file: string
  /** As typed, such as `$1`. The exchange reads it in its own token. */
  readonly price: string
  readonly network?: string | undefined
  readonly progress?: Progress
}

/** Seals a file, uploads it in parts, and resolves once it is registered on chain and on sale. */
export async function publishDocument({
  url,
  adminToken,
  file,
  price,
  network,
  progress,
}: Publication): Promise<Listing> {
  const line = readLine({})
  async function send<T>(call: Call, schema: z.ZodType<T>): Promise<T> {
    call.headers.set('authorization', `Bearer ${adminToken}`)
    return documentOf(call, answerOf(call, await deliver(line, call)), schema)
  }
  const size = await sizeOf(file)
  const json = { name: basename(file), size, price, network }
  const { did, key } = await send(exchangeCall(url, 'POST', ['documents'], { json }), releasedKey)

  const hash = createHash('sha256')
  async function* plain(): AsyncGenerator<Buffer> {
    let read = 0
    for await (const bytes of createReadStream(file)) {
      read += bytes.length
      if (read > size) break
      hash.update(bytes)
      yield bytes
    }
    if (read !== size) throw new InputError(`${file} changed while it was read: publish it again once it is complete`)
  }
  let offset = 0
  for await (const body of pieces(seal(plain(), { id: parseDid(did), key }), partSize)) {
    progress?.('Uploading', offset, sealedSize(size))
    if (body.length === 0) break
    await send(
      { ...exchangeCall(url, 'PUT', ['documents', did, 'parts', String(offset / partSize)]), body },
      storedPart,
    )
    offset += body.length
  }
  progress?.('Checking and registering')
  return send(
    exchangeCall(url, 'PUT', ['documents', did], { json: { contentHash: `0x${hash.digest('hex')}` } }),
    listing,
  )
}

async function sizeOf(file: string): Promise<number> {
  const [found] = await Promise.all([stat(file), access(file, constants.R_OK)]).catch((error) => {
    throw new InputError(`${file} cannot be read (${messageOf(error)}): check the path`)
  })
  if (!found.isFile()) throw new InputError(`${file} is not a plain file: pack or copy it into one`)
  if (found.size <= largestDocument) return found.size
  throw new InputError(`${file} has ${found.size} bytes, and the limit is ${largestDocument}: split it`)
}
