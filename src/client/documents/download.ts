import { createHash } from 'node:crypto'
import type { LocalAccount } from 'viem'
import { z } from 'zod'
import type { Hex } from '../../values/address.js'
import { pause } from '../../values/clock.js'
import { Problem } from '../../values/problem.js'
import { type DocumentKey, didOf, parseDid, unseal } from '../../values/sealed-file.js'
import { discard } from '../body.js'
import { chainProblem } from '../chain-problem.js'
import { answerOf, deliver, faultOf } from '../delivery.js'
import { callAsHolder, documentOf, exchangeCall, unexpected } from '../exchange-requests.js'
import { readLine } from '../line.js'
import { Destination, plainName } from './destination.js'
import { Escrow } from './escrow.js'
import { type Listing, listing as listingSchema, releasedKey } from './listing.js'
import { type Access, obtainAccess, type PurchaseOptions } from './purchase.js'

export interface Order extends PurchaseOptions {
  readonly url: string
  readonly did: string
  readonly account: LocalAccount
  readonly rpcUrl: string
  /** By default, the seller's name for the file if that is a plain one, in the working folder. */
  readonly output?: string | undefined
}

export interface Downloaded extends Access {
  readonly did: string
  readonly file: string
  readonly size: number
  readonly contentHash: Hex
}

/** The exchange's node may be a little behind the buyer's. */
const triesForKey = 5

/** Buys a document unless the account has already, and keeps it once it matches the hash on chain. */
export async function downloadDocument(order: Order): Promise<Downloaded> {
  const { url, account, signal } = order
  const id = parseDid(order.did)
  const did = didOf(id)
  const line = readLine({})
  const callTo = (...rest: string[]) => exchangeCall(url, 'GET', ['documents', did, ...rest], { signal })
  async function signed(route: 'key' | 'content'): Promise<Response> {
    for (let tries = 1; ; tries++) {
      const response = await callAsHolder(line, callTo(route), account)
      if (response.status !== 403 || tries === triesForKey) return response
      discard(response)
      await pause(1000 * tries, signal)
    }
  }

  const call = callTo()
  const listing = await documentOf(call, answerOf(call, await deliver(line, call)), listingSchema)
  if (listing.did !== did) throw unexpected(call, 'answered with another document')
  const destination = new Destination(order.output ?? plainName(listing.name) ?? `document-${id.slice(2, 14)}`)
  await destination.check(listing.size)

  const escrow = new Escrow(order.rpcUrl, account, listing)
  const access = await escrow
    .contentHash()
    .then((registered) => {
      if (registered !== listing.contentHash)
        throw unexpected(call, 'answered with a hash that the chain does not have')
      return obtainAccess(escrow, listing, order)
    })
    .catch((error) => Promise.reject(chainProblem(error, account.address)))

  const { key } = await documentOf(callTo('key'), await signed('key'), releasedKey)
  const response = await signed('content')
  if (!response.ok) await documentOf(callTo('content'), response, z.never())
  await destination.fill(checked(received(response), { id, key }, listing, order)).finally(() => discard(response))
  return { did, file: destination.path, size: listing.size, contentHash: listing.contentHash, ...access }
}

async function* received({ body }: Response): AsyncGenerator<Uint8Array> {
  try {
    if (body) yield* body
  } catch (error) {
    const detail = `The download broke off (${faultOf(error)}). Run this again: it does not pay twice.`
    throw new Problem(502, 'download_cut_short', detail)
  }
}

async function* checked(sealed: AsyncIterable<Uint8Array>, key: DocumentKey, listing: Listing, { progress }: Order) {
  const hash = createHash('sha256')
  let size = 0
  for await (const chunk of unseal(sealed, key)) {
    size += chunk.length
    if (size > listing.size) break
    hash.update(chunk)
    progress?.('Downloading', size, listing.size)
    yield chunk
  }
  if (size === listing.size && `0x${hash.digest('hex')}` === listing.contentHash) return
  const detail = `The content does not have the hash ${listing.contentHash} that is on chain, and was not kept. Tell the seller.`
  throw new Problem(502, 'content_hash_mismatch', detail)
}
