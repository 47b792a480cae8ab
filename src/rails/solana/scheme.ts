import { shortOf } from '../../ledger/funds.js'
import type { Account } from '../../values/address.js'
import { pause } from '../../values/clock.js'
import type { Network, Price } from '../../values/network.js'
import { explain } from '../evm/terms.js'
import type { Quote, Settler, Tender, Verified } from '../rail.js'
import type { Json, Scheme, SchemePayment } from '../x402/scheme.js'
import { ageOf, mintIn, readAccounts, recentBlockhashes, tokenAccountIn } from './accounts.js'
import { type Cluster, canReceive } from './cluster.js'
import { simulate } from './fate.js'
import { claimOf, fundsOf, recount } from './funds.js'
import { outlasts, timeLeft } from './lifetime.js'
import { assetUnavailable, refusal } from './refusal.js'
import { checkRules } from './rules.js'
import { readTransaction, type Transaction } from './transaction.js'
import { method } from './wire.js'

/** The payer's node may be a slot or two ahead of ours. */
const catchUp = [200, 600]

/** Verifies payments in a Solana network's tokens. */
export class SolanaScheme implements Scheme {
  readonly name = 'exact'
  readonly network: Network
  readonly supported: NonNullable<Scheme['supported']>
  readonly #cluster: Cluster
  readonly #settler: Settler

  constructor(cluster: Cluster, settler: Settler) {
    const feePayer = cluster.feePayer.address
    this.network = cluster.config.network
    this.supported = { signers: [feePayer], extra: { feePayer } }
    this.#cluster = cluster
    this.#settler = settler
  }

  terms(price: Price): Json | undefined {
    return this.takes({}, price) ? this.supported.extra : undefined
  }

  takes(_payload: Json, price: Price): boolean {
    return this.#cluster.config.assets.some(({ address }) => address === price.asset)
  }

  /** Checks the signature alone, so that a retry is recognised even if the price or the fee payer has changed since. */
  async open({ rail, payload }: SchemePayment, price: Price, { workTime }: Quote): Promise<Tender> {
    const transaction = await readTransaction(payload)
    const claim = claimOf(this.network, transaction)
    const verify = () =>
      this.#verify(transaction, { ...price, rail, claim }, workTime).catch((error) =>
        explain(this.#cluster.ledger, claim, error),
      )
    return { payer: transaction.signer, verify }
  }

  async #verify(
    transaction: Transaction,
    named: Price & { rail: string; claim: string },
    workTime: number,
  ): Promise<Verified> {
    const { rpc, config, feePayer, now } = this.#cluster
    const { evidence, signer } = transaction
    const { source: address, destination, program } = await checkRules(rpc, feePayer.address, transaction, named)
    const { slot, age, accounts } = await this.#read(transaction, [address, destination, named.asset])
    if (!outlasts(age, workTime)) throw refusal('expiring')
    const mint = mintIn(accounts[2])
    if (mint && mint.program !== program) throw refusal('program')
    if (mint?.hazard) throw assetUnavailable(mint.hazard)
    if (!canReceive(accounts[1], named.payTo)) {
      throw named.payTo === config.payTo ? assetUnavailable('its token account is unusable') : refusal('payeeAccount')
    }
    const account = tokenAccountIn(accounts[0])
    if (account?.mint !== named.asset) throw refusal('insufficient_funds')
    // The books name the owner, whose money it is, so that an owner and a delegate cannot both be promised it.
    const payer = account.owner
    if (payer === feePayer.address) throw refusal('feePayerUsed')
    const source = { address, signer }
    const funds = fundsOf(source, account, slot)
    const failure = await simulate(rpc, evidence, slot)
    if (failure === 'insufficient_funds' && funds.balance < named.amount)
      throw shortOf({ ...named, payer }, funds.balance)
    if (failure) throw refusal(failure)
    return {
      claim: { ...named, method, evidence, payer, expiresAt: now() + timeLeft(age), funds },
      settler: this.#settler,
      recount: (claims) => recount(this.#cluster, source, claims),
    }
  }

  /** Reads accounts at a slot that knows the transaction's blockhash. */
  async #read({ blockhash }: Transaction, addresses: readonly Account[]) {
    for (let tries = 0; ; tries++) {
      const { slot, accounts } = await readAccounts(this.#cluster.rpc, [...addresses, recentBlockhashes])
      const age = ageOf(blockhash, accounts.at(-1))
      if (age !== undefined) return { slot, age, accounts }
      const wait = catchUp[tries]
      if (wait === undefined) throw refusal('payment_expired')
      await pause(wait)
    }
  }
}
