import { decodeEventLog, encodeEventTopics } from 'viem/utils'
import { EscrowCondition } from '../../chain/artifacts.js'
import { findEveryLog } from '../../chain/logs.js'
import type { OpenAgreement, Sighting } from '../../ledger/agreements.js'
import type { StoredDocument } from '../../ledger/documents.js'
import type { Sql } from '../../ledger/engines/engine.js'
import type { Ledger } from '../../ledger/ledger.js'
import type { Address, Hex } from '../../values/address.js'
import { repeat } from '../../values/clock.js'
import type { Log } from '../../values/log.js'
import { messageOf } from '../../values/problem.js'
import type { Market } from './market.js'

interface Parts {
  readonly market: Market
  readonly ledger: Ledger
  readonly payTo: Address
  readonly log: Log
  /** Why a document could not be delivered, if it could not. */
  obstacle(document: StoredDocument): Promise<string | undefined>
}

const [unfulfilled, fulfilled] = [1, 2]
const purchased = { abi: EscrowCondition.abi, eventName: 'Purchased' } as const
const mostAtOnce = 32
/** Read again each time, since a node may have answered for blocks that it did not have yet. */
const overlap = 8
/** With fewer blocks left, a grant might be mined too late, and only cost gas. */
const margin = 3n
/** Refunds each hour of purchases that were never on the listed terms. Strangers could otherwise drain the signer. */
const courtesies = 10
const hour = 3_600_000

/** Sees each purchase of our documents to its end: access and payment, or a refund. The chain says what comes next. */
export class Provider {
  readonly #parts: Parts
  readonly #working = new Map<Hex, Promise<void>>()
  readonly #troubled = new Set<string>()

  constructor(parts: Parts) {
    this.#parts = parts
  }

  async run(signal: AbortSignal): Promise<void> {
    const { ledger, market } = this.#parts
    const trouble = (about: string) => (error: unknown) => signal.aborted || this.#warn(about, messageOf(error))
    const round = async () => {
      const cursor = await ledger.agreements.cursor(market.name)
      if (cursor === undefined) return
      const { head, confirmed } = await market.blocks()
      // Logs that cannot be read must not hold up the agreements that are known.
      await this.#scan(cursor, confirmed).then(() => this.#troubled.delete(market.name), trouble(market.name))
      for (const agreement of await ledger.agreements.due(market.name, head, mostAtOnce)) {
        const { id, due } = agreement
        if (this.#working.has(id) || this.#working.size >= mostAtOnce) continue
        const work = async () => {
          // To the back of the queue, so that one which keeps failing starves no other.
          if (due < head) await ledger.agreements.defer(market.name, id, head)
          await this.#attend(agreement)
        }
        const done = () => void this.#working.delete(id)
        this.#working.set(id, work().catch(trouble(id)).then(done))
      }
    }
    await repeat(ledger.sweepEvery, signal, round, trouble(market.name))
    await Promise.all(this.#working.values())
  }

  async #scan(cursor: number, confirmed: number): Promise<void> {
    const { ledger, market, payTo } = this.#parts
    if (confirmed <= cursor) return
    const { maxLogRange } = market.config
    const to = Math.min(confirmed, cursor + 20 * maxLogRange)
    const topics = encodeEventTopics({ ...purchased, args: { seller: payTo } })
    const search = { address: market.contracts.escrowCondition, topics, from: Math.max(0, cursor - overlap), to }
    const found: Sighting[] = []
    for await (const log of findEveryLog(market.station.chain.rpc, search, maxLogRange)) {
      const { args } = decodeEventLog({ ...purchased, data: log.data, topics: log.topics as [Hex, ...Hex[]] })
      const { agreementId: id, buyer, amount, deadline } = args
      const document = await ledger.documents.get(args.documentId)
      if (document?.network !== market.config.network || document.asset !== args.token) continue
      const block = Number('blockNumber' in log ? log.blockNumber : to)
      const listed = amount >= document.amount && deadline >= block + market.timeOut
      found.push({ id, document: document.id, buyer, amount, listed, due: block })
    }
    await ledger.agreements.advance(market.name, to, found)
  }

  async #attend({ id, listed, sentAs }: OpenAgreement): Promise<void> {
    const { ledger, market, log } = this.#parts
    if (sentAs && (await ledger.transactions.isOpen(sentAs))) return
    let last = sentAs
    const claim = async (sql: Sql, transaction: string) => {
      const won = await ledger.agreements.claim(sql, market.name, id, last, transaction)
      if (won) last = transaction
      return won
    }
    const end = async (state: 'paid' | 'refunded' | 'left') => {
      await ledger.agreements.end(market.name, id, state)
      this.#troubled.delete(id)
      log.info({ agreement: id, state }, 'an agreement ended')
    }

    const { head, confirmed } = await market.blocks()
    const purchase = await market.purchase(id, confirmed)
    if (purchase.escrow > unfulfilled) return end(purchase.escrow === fulfilled ? 'paid' : 'refunded')
    // A reorganisation may have removed it, or put other terms under its id.
    const document = await ledger.documents.get(purchase.documentId)
    if (!document || document.asset !== purchase.token) return

    if (purchase.access === unfulfilled && head <= purchase.deadline) {
      const paid = purchase.amount >= document.amount && purchase.seller === this.#parts.payTo
      const inTime = purchase.deadline - BigInt(head) >= margin
      // A grant that comes too late is a refund, so one with less time than was listed is a courtesy too.
      if (!paid || !inTime || (!listed && !(await this.#mayOblige()))) {
        return ledger.agreements.defer(market.name, id, Math.min(Number(purchase.deadline) + 1, 2 ** 52))
      }
      const obstacle = await this.#parts.obstacle(document)
      if (obstacle) return this.#warn(id, obstacle)
      if (!(await market.grant(id, document.id, purchase.buyer, claim))) return
    } else if (purchase.access !== fulfilled && !listed && !(await this.#mayOblige())) {
      return end('left')
    }
    await market.settle(id, claim)
  }

  async #mayOblige(): Promise<boolean> {
    const { ledger, market } = this.#parts
    const window = Math.floor(market.now() / hour)
    for (let place = 0; place < courtesies; place++) {
      const use = { id: `courtesy/${market.name}/${window}/${place}`, until: (window + 2) * hour }
      if (await ledger.claimOnce(use)) return true
    }
    return false
  }

  /** Once for each agreement, though it is tried again every round. */
  #warn(about: string, reason: string): void {
    if (!this.#troubled.has(about)) this.#parts.log.warn({ about, reason }, 'a sale of a document is held up')
    this.#troubled.add(about)
  }
}
