import { parseTransaction } from 'viem/utils'
import type { Transaction } from '../ledger/transactions.js'
import { pause } from '../values/clock.js'
import { messageOf } from '../values/problem.js'
import { receiptOf, type TransactionReceipt } from './logs.js'
import { quantity, RpcError } from './rpc.js'
import type { SenderParts } from './sender.js'
import type { Draft, Fees } from './signer.js'

/** What a node said to a broadcast. Nodes share no error codes, so their words decide. */
type Reply = 'accepted' | 'nonce used' | 'underpriced' | 'unaffordable' | 'refused'

const reviewEvery = 1000
const slowestPoll = 250
/** Another signer's transaction may never be mined and cannot be repriced, so after this long it is seldom checked. */
const strandedAfter = 60_000
const strandedPoll = 15_000
/** A signer's next transaction that is left out of this many blocks is offering too little. */
const patience = 3
/** Each raise is a quarter, so this many bound a fee that nothing justifies to about nine times the first. */
const mostBlindRaises = 10

/** One recorded transaction on its way: broadcast, sent again if dropped, repriced if stuck, then confirmed. */
export class Flight {
  readonly #parts: SenderParts
  readonly #signal: AbortSignal
  readonly #unblock: (nonce: number) => Promise<void>
  #transaction: Transaction
  #reply: Reply = 'accepted'
  /** The signer's next nonce on chain, and the block at which we first saw it be that. */
  #line: { readonly next: number; readonly since: number } | undefined

  constructor(
    parts: SenderParts,
    transaction: Transaction,
    signal: AbortSignal,
    unblock: (nonce: number) => Promise<void>,
  ) {
    this.#parts = parts
    this.#transaction = transaction
    this.#signal = signal
    this.#unblock = unblock
  }

  /** Resolves once the nonce is spent: with our receipt, or with none when another transaction took it. */
  async land(): Promise<TransactionReceipt | undefined> {
    const receipt = await this.#watch()
    // If this write fails the row becomes an orphan, and whoever adopts it closes it.
    this.#parts.ledger.transactions.close(this.#transaction.id).catch(() => {})
    return receipt
  }

  async #watch(): Promise<TransactionReceipt | undefined> {
    const started = performance.now()
    let reviewed = started
    await this.#broadcast()
    for (let first = true; !this.#signal.aborted; first = false) {
      try {
        const receipt = await this.#receipt()
        if (receipt) {
          if (await this.#confirmed(receipt)) return receipt
        } else if ((first && this.#reply !== 'accepted') || performance.now() - reviewed > reviewEvery) {
          reviewed = performance.now()
          if (await this.#nonceIsSpent()) return await this.#receipt()
          await this.#push()
        }
      } catch (error) {
        this.#parts.log.debug({ error: messageOf(error) }, 'a transaction could not be checked')
        await pause(slowestPoll, this.#signal)
      }
      const age = performance.now() - started
      const stranded = age > strandedAfter && this.#transaction.signer !== this.#parts.signer.address
      // Polls often while an instant chain could answer, and seldom once blocks are evidently slow.
      await pause(stranded ? strandedPoll : Math.min(slowestPoll, 1 + age / 5), this.#signal)
    }
    throw new Error('The sender closed before the transaction was confirmed.')
  }

  async #broadcast(): Promise<void> {
    const { rpc, log } = this.#parts
    const before = this.#reply
    try {
      await rpc.request('eth_sendRawTransaction', [this.#transaction.raw])
      this.#reply = 'accepted'
    } catch (error) {
      // With no word from a node, it may have arrived.
      this.#reply = error instanceof RpcError ? classify(error.message) : 'accepted'
      if (this.#reply === before || this.#reply === 'accepted' || this.#reply === 'nonce used') return
      log.warn({ nonce: this.#transaction.nonce, reason: messageOf(error) }, 'the node refused a transaction')
    }
  }

  async #receipt(): Promise<TransactionReceipt | undefined> {
    for (const hash of this.#transaction.hashes.toReversed()) {
      const receipt = await receiptOf(this.#parts.rpc, hash)
      // A node that serves preconfirmations gives receipts that are in no block yet.
      if (receipt?.blockHash && BigInt(receipt.blockHash) !== 0n) return receipt
    }
    return undefined
  }

  async #confirmed(receipt: TransactionReceipt): Promise<boolean> {
    const { rpc, confirmations } = this.#parts
    if (confirmations <= 1) return true
    if ((await rpc.number('eth_blockNumber')) < Number(receipt.blockNumber) + confirmations - 1) return false
    const block = await rpc.request<{ hash: string } | null>('eth_getBlockByNumber', [receipt.blockNumber, false])
    return block?.hash === receipt.blockHash
  }

  async #nonceIsSpent(): Promise<boolean> {
    const { rpc, confirmations, signer } = this.#parts
    const tag = confirmations <= 1 ? 'latest' : quantity(Math.max(0, (await this.#head()) - confirmations + 1))
    if ((await rpc.number('eth_getTransactionCount', [this.#transaction.signer, tag])) <= this.#transaction.nonce) {
      return false
    }
    // The key may be in use elsewhere, so the next transaction must start from the chain's count.
    await signer.standing(0)
    return true
  }

  /** Removes whatever keeps the transaction out of a block, and sends it again in case it was dropped. */
  async #push(): Promise<void> {
    const { rpc, signer } = this.#parts
    const { nonce, signer: owner } = this.#transaction
    if (owner === signer.address) {
      const count = (tag: string) => rpc.number('eth_getTransactionCount', [owner, tag])
      const [next, head] = await Promise.all([count('latest'), this.#head()])
      if (this.#line?.next !== next) this.#line = { next, since: head }
      const stalled = head - this.#line.since >= patience
      // What is in the pool gets its chance first: it may be a payment that a reorganisation put back there.
      if (next < nonce && (stalled || (await count('pending')) <= next)) await this.#unblock(next)
      if (next <= nonce) await this.#reprice(stalled && next === nonce)
    }
    await this.#broadcast()
  }

  async #reprice(leftOut: boolean): Promise<void> {
    const { signer, ledger, now, log } = this.#parts
    const { nonce, raw, hashes, deadline } = this.#transaction
    const { draft, fees } = read(raw)
    const standing = await signer.standing(reviewEvery)
    const ignored = leftOut && this.#reply === 'accepted'
    const blind = (ignored || this.#reply === 'underpriced') && hashes.length <= mostBlindRaises
    const belowMarket = fees.maxFeePerGas < standing.baseFee + standing.fees.maxPriorityFeePerGas
    const useless = now() > deadline && draft.data !== '0x'
    if (!blind && !belowMarket && !useless) return
    const higher = signer.outbid(fees, standing.fees)
    if (!higher && !useless) return
    const signed = await signer.sign(useless ? signer.nothing : draft, nonce, higher ?? fees)
    this.#transaction = await ledger.transactions.replace(this.#transaction, signed)
    if (leftOut) this.#line = undefined
    log.info(
      { nonce, hash: signed.hash, maxFeePerGas: String((higher ?? fees).maxFeePerGas) },
      'replaced a transaction',
    )
  }

  #head(): Promise<number> {
    return this.#parts.rpc.number('eth_blockNumber')
  }
}

function classify(message: string): Reply {
  if (/already (known|imported|exists)|known transaction/i.test(message)) return 'accepted'
  if (/nonce (is )?too low|old ?nonce/i.test(message)) return 'nonce used'
  if (/insufficient funds|exceeds .*balance/i.test(message)) return 'unaffordable'
  if (/underpriced|base ?fee|(fee|tip|price).*(too low|below)/i.test(message)) return 'underpriced'
  return 'refused'
}

function read(raw: Transaction['raw']): { draft: Draft; fees: Fees } {
  const { to, data = '0x', gas = 0n, maxFeePerGas = 0n, maxPriorityFeePerGas = 0n } = parseTransaction(raw)
  if (!to) throw new TypeError('A recorded transaction has no recipient.')
  return { draft: { to, data, gas }, fees: { maxFeePerGas, maxPriorityFeePerGas } }
}
