import type { Chain } from '../../chain/chain.js'
import { splitSignature } from '../../chain/curve.js'
import { type Channel, type ChannelRow, toChannel } from '../../ledger/channel.js'
import type { Sql } from '../../ledger/engines/engine.js'
import { channelDigests } from '../../rails/channel/contract.js'
import { readStanding } from '../../rails/channel/standing.js'
import { amountIn, type Discrepancy } from './report.js'

type Books = Pick<Sql, 'all'>

const pageSize = 500

/** Holds each channel's count to its settled payments. `books` must be one snapshot. */
export async function* checkChannels(books: Books): AsyncGenerator<Discrepancy> {
  const sums = new Map<string, bigint>()
  const settled = "SELECT id, channel, amount FROM payments WHERE channel IS NOT NULL AND state = 'settled' AND id > ?"
  for await (const page of pages<{ id: string; channel: string; amount: string }>(books, settled, [])) {
    for (const { channel, amount } of page) sums.set(channel, (sums.get(channel) ?? 0n) + amountIn(amount))
  }
  for await (const page of pages<ChannelRow>(books, 'SELECT * FROM channels WHERE id > ?', [])) {
    for (const { id, charged, carried } of page) {
      const [counted, paid] = [amountIn(charged) - amountIn(carried), sums.get(id) ?? 0n]
      sums.delete(id)
      if (counted === paid) continue
      yield { code: 'channel_miscounted', id, detail: `It counts ${counted}, and its payments come to ${paid}.` }
    }
  }
  for (const [id, paid] of sums) {
    yield {
      code: 'channel_missing',
      id,
      detail: `Payments of ${paid} are from it, and the ledger has no such channel.`,
    }
  }
}

/**
 * Holds one network's channels to the chain: all that was charged is claimed, or can be. It needs no snapshot, since a
 * count only grows, and is read before the chain.
 */
export async function checkChannelsOnChain(books: Books, chain: Chain): Promise<Discrepancy[]> {
  const digests = channelDigests(chain.curve, chain.config.chainId)

  async function isSigned({ id, terms, backing, charged }: Channel): Promise<boolean> {
    const signature = splitSignature(backing.signature)
    if (!signature || backing.total < charged || digests.id(terms) !== id) return false
    return (await chain.curve.recover(digests.total(id, backing.total), signature)) === terms.payerAuthorizer
  }

  async function check(channel: Channel): Promise<Discrepancy | []> {
    const { id, charged } = channel
    const { balance, claimed } = await readStanding(chain, id)
    if (balance < charged) {
      return { code: 'channel_short', id, detail: `Its calls cost ${charged}, and the chain holds only ${balance}.` }
    }
    if (claimed >= charged || (await isSigned(channel))) return []
    return { code: 'channel_unsigned', id, detail: `No signature of the buyer's covers its calls' cost of ${charged}.` }
  }

  const faults: Discrepancy[] = []
  const text = 'SELECT * FROM channels WHERE network = ? AND id > ?'
  for await (const page of pages<ChannelRow>(books, text, [chain.config.network])) {
    faults.push(...(await Promise.all(page.map(toChannel).map(check))).flat())
  }
  return faults
}

async function* pages<Row extends { id: string }>(books: Books, text: string, values: string[]): AsyncGenerator<Row[]> {
  for (let after: string | undefined = ''; after !== undefined; ) {
    const page: Row[] = await books.all<Row>(`${text} ORDER BY id LIMIT ${pageSize}`, [...values, after])
    yield page
    after = page[pageSize - 1]?.id
  }
}
