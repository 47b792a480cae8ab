import type { Sql } from '../ledger/engines/engine.js'
import { answerAll, type Waiter } from '../values/coalesce.js'
import { multicallAddress } from '../values/network.js'
import type { TransactionReceipt } from './logs.js'
import { encodeAggregate } from './multicall.js'
import type { Sender } from './sender.js'
import type { Draft } from './signer.js'

/** A call that anyone may make, so it can go through Multicall3. `gas` leaves out the transaction's own cost. */
export interface Parcel extends Draft {
  readonly id: string
  readonly deadline: number
}

/** Marks parcels as sent by a transaction, in the commit that records it, and yields those that may still go. */
export type MarkSent = (sql: Sql, ids: readonly string[], transaction: string) => Promise<ReadonlySet<string>>

type Landing = TransactionReceipt | undefined

const transactionGas = 60_000n
/** Under the 2^24 that EIP-7825 allows one transaction. */
const mostGas = 12_000_000n
const mostInFlight = 16
/** While a transaction is in flight, the next waits until it has this many calls, or for `linger`. */
const worthSending = 24
const linger = 25

/** Packs calls into shared transactions. A lone call leaves at once; under load they share the fixed cost. */
export class Batcher {
  readonly #sender: Sender
  readonly #multicall: boolean
  readonly #markSent: MarkSent
  readonly #waiting: Waiter<Parcel, Landing>[] = []
  #inFlight = 0
  #scheduled = false
  #timer: NodeJS.Timeout | undefined

  constructor(sender: Sender, multicall: boolean, markSent: MarkSent) {
    this.#sender = sender
    this.#multicall = multicall
    this.#markSent = markSent
  }

  /** The receipt of the transaction that carried the call. Only its logs say whether the call succeeded. */
  add(parcel: Parcel): Promise<Landing> {
    if (!this.#multicall) return this.alone(parcel)
    return new Promise((resolve, reject) => {
      this.#waiting.push({ input: parcel, resolve, reject })
      this.#consider()
    })
  }

  /** For a call that could spoil a batch, such as one that runs the payer's own code. */
  alone(parcel: Parcel): Promise<Landing> {
    return this.#send([parcel])
  }

  #consider(): void {
    if (this.#scheduled || this.#waiting.length === 0 || this.#inFlight >= mostInFlight) return
    if (this.#inFlight > 0 && this.#waiting.length < worthSending) {
      this.#timer ??= setTimeout(() => this.#schedule(), linger)
    } else {
      this.#schedule()
    }
  }

  #schedule(): void {
    clearTimeout(this.#timer)
    this.#timer = undefined
    this.#scheduled = true
    setImmediate(() => void this.#flush())
  }

  async #flush(): Promise<void> {
    // A signer that is short of gas still sends, one call at a time: the sender holds it until there is more.
    const affordable = await this.#sender.affordableGas().catch(() => 0n)
    let room = (affordable / 2n < mostGas ? affordable / 2n : mostGas) - transactionGas
    const over = this.#waiting.findIndex(({ input }) => {
      room -= input.gas
      return room < 0n
    })
    const batch = this.#waiting.splice(0, over < 0 ? this.#waiting.length : Math.max(1, over))
    this.#scheduled = false
    this.#inFlight++
    this.#consider()
    await answerAll(batch, async (parcels) => Array(parcels.length).fill(await this.#send(parcels)))
    this.#inFlight--
    this.#consider()
  }

  #send(parcels: readonly Parcel[]): Promise<Landing> {
    return this.#sender.send(async (sql, transaction) => {
      const ids = parcels.map(({ id }) => id)
      const allowed = await this.#markSent(sql, ids, transaction)
      const going = parcels.filter(({ id }) => allowed.has(id))
      const [first] = going
      if (!first) return undefined
      return {
        ...(going.length === 1 ? first : { to: multicallAddress, data: encodeAggregate(going) }),
        gas: going.reduce((gas, parcel) => gas + parcel.gas, transactionGas),
        deadline: Math.max(...going.map(({ deadline }) => deadline)),
      }
    })
  }
}
