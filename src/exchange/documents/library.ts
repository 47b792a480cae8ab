import { randomBytes } from 'node:crypto'
import { encodeAbiParameters, keccak256, parseAbiParameters } from 'viem/utils'
import type { StoredDocument } from '../../ledger/documents.js'
import type { Station } from '../../rails/evm/station.js'
import type { Hex } from '../../values/address.js'
import { type Money, toUnits } from '../../values/money.js'
import { InputError, messageOf, Problem } from '../../values/problem.js'
import { type DocumentKey, didOf, partSize, sealedSize } from '../../values/sealed-file.js'
import type { Exchange } from '../exchange.js'
import { Keyring } from './keyring.js'
import { Market } from './market.js'
import { Provider } from './provider.js'
import { type Previous, rewrapKeys, takeOverDocuments } from './rotation.js'
import { Shelf } from './shelf.js'

type Parts = Pick<Exchange, 'config' | 'ledger' | 'now' | 'log'>

export interface Manuscript {
  readonly name: string
  readonly size: number
  readonly price: Money
  readonly network?: string | undefined
}

export interface Shelved {
  readonly document: StoredDocument
  readonly market: Market
}

const uploadLifetime = 24 * 3_600_000
const lockedKey = 'Its key is under another SCRIP_SECRET: the seller must set SCRIP_PREVIOUS_SECRET.'

/** The documents that an exchange sells. It does nothing on a network that has no `contracts`. */
export class Library {
  readonly shelf: Shelf
  readonly #parts: Parts
  readonly #keyring: Keyring
  readonly #markets: Market[] = []
  readonly #closing = new AbortController()
  readonly #chores: Promise<void>[] = []

  constructor(parts: Parts, secret: string) {
    this.shelf = new Shelf(parts.config.documents)
    this.#parts = parts
    this.#keyring = new Keyring(secret)
  }

  async open(stations: readonly Station[], previous: Previous): Promise<void> {
    const { config, ledger, now, log } = this.#parts
    const { signal } = this.#closing
    await rewrapKeys(this.#parts, this.#keyring, previous)
    for (const station of stations) {
      const { contracts } = station.chain.config
      if (!contracts) continue
      const market = new Market(station, contracts, now)
      const obstacle = (document: StoredDocument) => this.obstacle({ document, market })
      this.#markets.push(market)
      this.#chores.push(
        new Provider({ market, ledger, payTo: config.payTo, log, obstacle }).run(signal),
        takeOverDocuments(this.#parts, market, previous, signal).catch((error) =>
          log.error({ reason: messageOf(error) }, "the documents' owners could not be checked"),
        ),
      )
    }
  }

  /** Resolves once the stations have closed too, since that ends the wait for a transaction. */
  async close(): Promise<void> {
    this.#closing.abort()
    await Promise.all(this.#chores)
  }

  /** The first network that has contracts, or the one named. */
  market(network?: string): Market {
    const market = this.#markets.find(({ config }) => config.network === (network ?? config.network))
    if (market) return market
    const where = network === undefined ? '' : ` on ${network}`
    const detail = `This exchange has no contracts${where}, so it sells no documents. Its operator can run scrip deploy.`
    throw new Problem(501, 'contracts_required', detail)
  }

  /** Gives a document its id and its key, and makes room for its upload. */
  async begin({ name, size, price, network: named }: Manuscript): Promise<DocumentKey> {
    const { ledger, now } = this.#parts
    const market = this.market(named)
    const { network, asset } = market.config
    const { multicall, knowsBlock } = market.station.chain.reader
    if (multicall && !knowsBlock) {
      throw new InputError(
        `contracts on ${network} count another chain's blocks, so no sale would be in time: use another network`,
      )
    }
    const amount = toUnits(price, asset)
    if (amount === 0n) throw new InputError('an escrow cannot hold nothing: write a price above zero')
    const [owner, seed, key] = [
      market.station.signer.address,
      `0x${randomBytes(32).toString('hex')}` as const,
      randomBytes(32),
    ]
    const id = keccak256(encodeAbiParameters(parseAbiParameters('address, bytes32'), [owner, seed]))
    for (const stale of await ledger.documents.abandon(now() - uploadLifetime)) await this.shelf.discard(stale)
    await ledger.agreements.begin(market.name, (await market.blocks()).confirmed)
    const kept = { wrappedKey: this.#keyring.wrap(id, key), contentHash: null }
    await ledger.documents.add({ id, seed, owner, name, size, network, asset: asset.address, amount, ...kept })
    await this.shelf.begin(id)
    return { id, key }
  }

  /** Where a part of an upload goes, and how long it is. */
  async part(id: Hex, place: number): Promise<{ offset: number; length: number }> {
    const { size, contentHash } = (await this.#find(id)).document
    if (contentHash) throw published(id)
    const offset = place * partSize
    if (offset < sealedSize(size)) return { offset, length: Math.min(partSize, sealedSize(size) - offset) }
    throw new Problem(400, 'malformed_request', `A document of ${size} bytes has no part ${place}. Count from 0.`)
  }

  /** Checks an upload and registers it on chain. It may be repeated. */
  async publish(id: Hex, contentHash: Hex): Promise<Shelved> {
    const { document, market } = await this.#find(id)
    if (document.contentHash === null) {
      await this.shelf.finish({ id, key: this.keyOf(document) }, document.size, contentHash)
      if (!(await this.#parts.ledger.documents.set(id, 'content_hash', contentHash))) throw notFound(id)
    } else if (document.contentHash !== contentHash) throw published(id)
    if (BigInt(await market.ownerOf(id)) === 0n) {
      if (document.owner !== market.station.signer.address) {
        throw new Problem(409, 'signer_changed', "The exchange's signer changed during the upload. Publish it again.")
      }
      if (!(await market.register(document.seed, contentHash))) {
        throw new Problem(503, 'chain_unavailable', 'The registration was not mined. Retry.', { retryAfter: 1 })
      }
    }
    return this.get(id)
  }

  async get(id: Hex): Promise<Shelved> {
    const found = await this.#find(id)
    if (!found.document.contentHash) throw notFound(id)
    return found
  }

  keyOf(document: StoredDocument): Buffer {
    const key = this.#keyring.unwrap(document)
    if (!key) throw unavailable(document.id, lockedKey)
    return key
  }

  /** Why nobody should pay for a document now, if there is a reason. */
  async obstacle({ document, market }: Shelved): Promise<string | undefined> {
    if (!this.#keyring.unwrap(document)) return lockedKey
    if ((await this.shelf.sizeOf(document.id)) !== sealedSize(document.size)) {
      return 'Its file is missing or cut short: the seller must restore the documents folder.'
    }
    if (await market.provides(document.id)) return undefined
    return "The exchange's signer is not its provider on chain: the seller must set SCRIP_PREVIOUS_SIGNER_KEY."
  }

  async #find(id: Hex): Promise<Shelved> {
    this.market()
    const document = await this.#parts.ledger.documents.get(id)
    if (!document) throw notFound(id)
    return { document, market: this.market(document.network) }
  }
}

export function unavailable(id: Hex, reason: string): Problem {
  return new Problem(500, 'document_unavailable', `${didOf(id)} cannot be delivered. ${reason}`)
}

function notFound(id: Hex): Problem {
  return new Problem(
    404,
    'document_not_found',
    `This exchange has no document ${didOf(id)}. Check the DID and the URL.`,
  )
}

function published(id: Hex): Problem {
  return new Problem(409, 'document_published', `${didOf(id)} cannot change any more. Publish under a new DID.`)
}
