import type { Sql } from '../ledger/engines/engine.js'
import type { Ledger } from '../ledger/ledger.js'
import type { Account, Transaction } from '../ledger/transactions.js'
import { type Clock, repeat } from '../values/clock.js'
import type { Log } from '../values/log.js'
import type { Network } from '../values/network.js'
import { Problem } from '../values/problem.js'
import { Flight } from './flight.js'
import type { TransactionReceipt } from './logs.js'
import type { Rpc } from './rpc.js'
import type { Draft, Signer } from './signer.js'

export interface SenderParts {
  readonly network: Network
  readonly confirmations: number
  readonly rpc: Rpc
  readonly signer: Signer
  readonly ledger: Ledger
  readonly now: Clock
  readonly log: Log
}

/**
 * Runs inside the commit that records the transaction `id`, so what it writes is durable before anything is sent.
 * It yields nothing to send nothing.
 */
export type Prepare = (sql: Sql, id: string) => Promise<(Draft & { readonly deadline: number }) | undefined>

const standingAge = 30_000
/** A call that no node will take is given up after this long, since it holds up every later nonce. */
const longestInFlight = 300_000
const leastGas = 300_000n

/** The one way a transaction leaves: it owns the signer's nonces, and sees every nonce it uses onto the chain. */
export class Sender {
  readonly #parts: SenderParts
  readonly #account: Account
  readonly #closing = new AbortController()
  readonly #tasks = new Set<Promise<unknown>>()
  readonly #following = new Map<string, Transaction>()

  constructor(parts: SenderParts) {
    this.#parts = parts
    this.#account = { network: parts.network, signer: parts.signer.address }
  }

  /** How much gas the signer can pay for. Throws when that is too little to take on a payment. */
  async affordableGas(): Promise<bigint> {
    const { signer } = this.#parts
    let standing = await signer.standing(standingAge)
    const gas = () => standing.balance / standing.fees.maxFeePerGas
    const blocked = () => gas() < leastGas || standing.baseFee > standing.fees.maxFeePerGas
    if (blocked()) standing = await signer.standing(standing.estimated ? 0 : 500)
    if (!blocked()) return gas()
    const [code, cause] =
      gas() < leastGas
        ? ['signer_out_of_gas', `The seller's signer ${signer.address} has too little gas on ${this.#parts.network}.`]
        : ['chain_unavailable', `Gas on ${this.#parts.network} costs more than the seller's maxFeePerGas.`]
    throw new Problem(503, code, `${cause} Nothing was charged: retry later.`, { retryAfter: 5 })
  }

  /**
   * Resolves with the confirmed receipt, or with none when nothing was sent or another transaction took the nonce.
   * When it throws, the transaction may still be mined.
   */
  async send(prepare: Prepare): Promise<TransactionReceipt | undefined> {
    const { ledger, signer, now } = this.#parts
    const { nonce: floor, fees } = await signer.standing(standingAge)
    // A nonce taken now would be left for another node, which may not have the key.
    if (this.#closing.signal.aborted) throw new Error('The sender closed before the transaction was recorded.')
    const transaction = await ledger.transactions.next(this.#account, floor, async (sql, id, nonce) => {
      const draft = await prepare(sql, id)
      if (!draft) return undefined
      signer.spend(draft.gas * fees.maxFeePerGas)
      return { ...(await signer.sign(draft, nonce, fees)), deadline: Math.min(draft.deadline, now() + longestInFlight) }
    })
    return transaction && this.#follow(transaction)
  }

  /** Whether this sender follows a transaction, and has the key to reprice it. */
  carries(id: string): boolean {
    return this.#following.get(id)?.signer === this.#account.signer
  }

  /** From now on, also finishes the transactions that a dead node or an earlier run left open. */
  async adoptOrphans(): Promise<void> {
    const { ledger, network } = this.#parts
    const adopt = async () => {
      for (const transaction of await ledger.transactions.adopt(network)) this.#followQuietly(transaction)
    }
    await adopt()
    this.#track(repeat(ledger.sweepEvery, this.#closing.signal, adopt, () => {}))
  }

  /** Open transactions stay in the ledger, for the next node to finish. */
  async close(): Promise<void> {
    this.#closing.abort()
    await Promise.allSettled(this.#tasks)
  }

  #follow(transaction: Transaction): Promise<TransactionReceipt | undefined> {
    const flight = new Flight(this.#parts, transaction, this.#closing.signal, (nonce) => this.#unblock(nonce))
    this.#following.set(transaction.id, transaction)
    return this.#track(flight.land().finally(() => this.#following.delete(transaction.id)))
  }

  #followQuietly(transaction: Transaction): void {
    // Whoever depends on it reads the outcome from the chain.
    if (!this.#following.has(transaction.id)) this.#follow(transaction).catch(() => {})
  }

  /**
   * Sees to the nonce that holds up our transactions, whoever has its lease: that node may be dead, or lack the key
   * to reprice it.
   */
  async #unblock(nonce: number): Promise<void> {
    const open = await this.#parts.ledger.transactions.openAt(this.#account, nonce)
    if (open) this.#followQuietly(open)
    else await this.#fill(nonce)
  }

  /** Spends a nonce that the chain waits for and no transaction has, as after a deep reorganisation. */
  async #fill(nonce: number): Promise<void> {
    const { ledger, signer, log } = this.#parts
    const { fees } = await signer.standing(standingAge)
    const filler = await ledger.transactions.fill(this.#account, nonce, async () => ({
      ...(await signer.sign(signer.nothing, nonce, fees)),
      deadline: 0,
    }))
    if (!filler) return
    log.warn({ nonce }, 'filling a gap in the nonces')
    this.#followQuietly(filler)
  }

  #track<T>(task: Promise<T>): Promise<T> {
    this.#tasks.add(task)
    return task.finally(() => this.#tasks.delete(task))
  }
}
