import { decodeEventLog, getAbiItem, pad, toEventSelector } from 'viem/utils'
import { InstrumentRegistry } from '../../chain/artifacts.js'
import { type EventLog, findEveryLog } from '../../chain/logs.js'
import { type TokenEvent, TokenEvents } from '../../ledger/token-events.js'
import { voucherIdOf } from '../../rights/token-ids.js'
import type { Hex } from '../../values/address.js'
import { confirmedBlock, type Site } from './site.js'

interface PlacedLog extends EventLog {
  readonly topics: [Hex, ...Hex[]]
  readonly blockNumber: Hex
  readonly logIndex: Hex
}

const { abi } = InstrumentRegistry
const followed = (['Accepted', 'Moved', 'Revoked'] as const).map((name) => toEventSelector(getAbiItem({ abi, name })))

/** A node that is a little behind says that a block it lacks has no logs, so the last few are read again. */
const overlap = 8
const eventsPerCommit = 100
const logsPerBlock = 2 ** 20

/** Books the issuer's confirmed events, from where the ledger left off. */
export async function follow(site: Site): Promise<void> {
  const { rpc, config } = site.station.chain
  const books = new TokenEvents(site.ledger.store, site.id)
  const last = await confirmedBlock(site)
  const topics = [followed, pad(site.issuer).toLowerCase() as Hex]
  let next = await books.nextBlock()
  for (let from = Math.max(site.fromBlock, next - overlap); next <= last && !site.closing.aborted; from = next) {
    const to = Math.min(last, next + config.maxLogRange - 1)
    const events: TokenEvent[] = []
    for await (const log of findEveryLog(rpc, { address: site.address, topics, from, to }, config.maxLogRange)) {
      events.push(...eventOf(site.id, log as PlacedLog))
    }
    while (events.length > 0) await books.book(events.splice(0, eventsPerCommit))
    next = to + 1
    await books.advance(next)
  }
}

function eventOf(registry: string, log: PlacedLog): TokenEvent[] {
  const { eventName, args } = decodeEventLog({ abi, topics: log.topics, data: log.data })
  if (eventName === 'Accepted') {
    const { tokenId, offer, holder, issuedAt } = args
    const voucher = voucherIdOf(registry, tokenId)
    return [{ kind: 'accepted', tokenId: `${tokenId}`, voucher, offer, holder, issuedAt: Number(issuedAt) }]
  }
  if (eventName === 'Moved') {
    const position = Number(log.blockNumber) * logsPerBlock + Number(log.logIndex)
    return [{ kind: 'moved', tokenId: `${args.tokenId}`, holder: args.holder, position }]
  }
  return eventName === 'Revoked' ? [{ kind: 'revoked', tokenId: `${args.tokenId}` }] : []
}
