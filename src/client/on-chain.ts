import { registryId, voucherIdOf } from '../rights/token-ids.js'
import { type Address, type Hex, parseAddress, toAddress } from '../values/address.js'
import type { Network } from '../values/network.js'
import { InputError, messageOf, Problem } from '../values/problem.js'
import type { Account } from './account.js'
import { costOf, type PayableAsset } from './assets.js'
import type { Budget } from './budget.js'
import type { Fetch } from './call.js'
import type { OnChainOffer } from './documents.js'
import { formatDollars } from './dollars.js'
import type { Line } from './line.js'
import { printable } from './printable.js'
import type { Signer } from './transactions.js'

/** A cap in a token whose worth the buyer was not told. */
export interface TokenCap {
  readonly address: Address | 'native'
  /** In its smallest unit. */
  readonly max: bigint
}

interface Wish {
  readonly holder: Address
  readonly cap: bigint
  readonly token: TokenCap | undefined
  readonly idempotencyKey: string
  readonly signal: AbortSignal | undefined
}

export interface Payer {
  readonly account: Signer
  readonly rpcUrl: URL
  readonly fetch: Fetch
}

export interface OnChainParts {
  readonly line: Line
  readonly account: Account | undefined
  readonly node: URL | undefined
  readonly assets: readonly PayableAsset[]
  readonly networks: readonly Network[] | undefined
  readonly budget: Budget
}

/** Pays for offers with transactions of the buyer's own, under the buyer's limits. */
export class OnChainWallet {
  readonly #parts: OnChainParts
  /** One at a time, since they share a nonce and an allowance. */
  #queue: Promise<unknown> = Promise.resolve()

  constructor(parts: OnChainParts) {
    this.#parts = parts
  }

  async accept(offer: OnChainOffer, wish: Wish): Promise<{ id: string; tokenId: bigint; transaction?: Hex }> {
    const payer = this.payer('Accepting an offer on chain')
    const cost = this.#costOf(offer, wish)
    const count = () => this.#parts.budget.count(cost, 'The offer')
    const { purchase } = await import('./registry-purchase.js')
    const bought = await this.inTurn(() => purchase(payer, { ...wish, offer, count }))
    return { ...bought, id: voucherIdOf(registryId(offer.network, offer.registry), bought.tokenId) }
  }

  /** What it takes to send a transaction. `purpose` begins the refusal when that is missing. */
  payer(purpose: string): Payer {
    const { line, account, node } = this.#parts
    const signTransaction = account?.signTransaction?.bind(account)
    if (!node || !account || !signTransaction) {
      const need = node ? 'an account that signs transactions' : 'rpcUrl, or SCRIP_RPC_URL on the command line'
      throw new Problem(400, 'chain_required', `${purpose} takes ${need}. Give the buyer that.`)
    }
    return { account: { address: toAddress(account.address), signTransaction }, rpcUrl: node, fetch: line.fetch }
  }

  inTurn<T>(send: () => Promise<T>): Promise<T> {
    const done = this.#queue.then(send)
    this.#queue = done.catch(() => {})
    return done
  }

  /** What it counts for under the budget. Throws when it is over a cap, or under none. */
  #costOf({ network, token, amount }: OnChainOffer, wish: Wish): bigint {
    const { assets, networks, budget } = this.#parts
    const name = BigInt(token) === 0n ? 'native' : token
    const price = printable(`${amount} units of ${name === 'native' ? 'the native coin' : name} on ${network}`)
    const unpayable = (remedy: string) => new Problem(402, 'no_payable_price', `The offer costs ${price}. ${remedy}`)
    const overCap = (cost: string, cap: string) =>
      new Problem(402, 'over_cap', `The offer costs ${cost}, over the cap of ${cap}. Raise the cap to pay it.`)
    if (networks?.includes(network) === false) throw unpayable("That is not one of the buyer's networks.")
    if (wish.token && nameOf(wish.token) !== name) throw unpayable('That is not the token that was named.')
    if (wish.token && amount > wish.token.max) throw overCap(price, String(wish.token.max))
    const asset = assets.find((known) => known.network === network && known.address === token)
    if (asset) {
      const cost = costOf(amount, asset)
      if (cost > wish.cap) throw overCap(formatDollars(cost), formatDollars(wish.cap))
      return cost
    }
    if (budget.remaining !== undefined)
      throw unpayable('A budget cannot count that: list it in assets, with its worth.')
    if (!wish.token) throw unpayable('Name the token and the most to pay in it: token, or --token and --max-units.')
    return 0n
  }
}

function nameOf({ address, max }: TokenCap): string {
  if (typeof max !== 'bigint') throw new InputError(`token.max ${max}: write units as a bigint`)
  return address === 'native' ? address : readAddress('token', address)
}

export function readAddress(name: string, typed: string): Address {
  try {
    return parseAddress(typed)
  } catch (error) {
    // It may be a private key, pasted in the wrong place.
    throw new InputError(`${name}: ${messageOf(error)}`)
  }
}
