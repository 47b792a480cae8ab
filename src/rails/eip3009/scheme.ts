import { word } from '../../chain/multicall.js'
import { paymentUsed, shortOf } from '../../ledger/funds.js'
import type { Funds } from '../../ledger/hold.js'
import { type Address, type Hex, toAddress } from '../../values/address.js'
import type { Asset, Network, Price } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import { balanceCall, isTrue, numberIn, unavailable } from '../evm/erc20.js'
import { refusal } from '../evm/refusal.js'
import { readSignature, scopeOf, walletRefused } from '../evm/signatures.js'
import { workable } from '../evm/simulate.js'
import type { Station } from '../evm/station.js'
import { checkTerms, checkWindow, explain } from '../evm/terms.js'
import type { Settler, Tender, Verified } from '../rail.js'
import type { Json, Scheme, SchemePayment } from '../x402/scheme.js'
import {
  type Authorization,
  callsOf,
  claimOf,
  digester,
  expiryOf,
  type SignedAuthorization,
  stateCall,
  toEvidence,
} from './authorization.js'
import { method } from './order.js'
import { decodeExact } from './payload.js'

/** Circle's `isBlacklisted(address)` and `paused()`. On a token without them the calls fail, which reads as no. */
const blockedSelector = '0xfe575a87'
const pausedSelector = '0x5c975abb'

/** Verifies EIP-3009 authorizations of one token, for any rail that carries them. */
export class Eip3009Scheme implements Scheme {
  readonly name = 'exact'
  readonly network: Network
  readonly supported: NonNullable<Scheme['supported']>
  readonly #station: Station
  readonly #asset: Asset
  readonly #settler: Settler
  readonly #digest: (authorization: Authorization) => Buffer

  constructor(station: Station, asset: Asset, settler: Settler) {
    const { curve, config } = station.chain
    this.network = config.network
    this.supported = { signers: [station.signer.address] }
    this.#station = station
    this.#asset = asset
    this.#settler = settler
    this.#digest = digester(curve, asset, config.chainId)
  }

  terms(price: Price): Json | undefined {
    const { address, name, version } = this.#asset
    return price.asset === address ? { name, version } : undefined
  }

  takes(payload: Json, price: Price): boolean {
    return price.asset === this.#asset.address && !('permit2Authorization' in payload)
  }

  /** Checks the signature alone, so that a retry is recognised even if the price has changed since. */
  async open({ rail, payload }: SchemePayment, price: Price): Promise<Tender> {
    const { authorization, signature: signed } = decodeExact(payload)
    const signature = await readSignature(this.#station, authorization.from, this.#digest(authorization), signed)
    if (!signature) {
      checkTerms(authorization, price)
      throw wrongSigner(this.#asset, this.network)
    }
    const payer = toAddress(authorization.from)
    const claim = claimOf(price, authorization)
    const verify = () =>
      this.#verify({ ...price, claim, rail, payer }, { ...authorization, signature })
        .catch((error) => explain(this.#station.ledger, claim, error))
        .catch(unavailable)
    return { payer, scope: 'bytes' in signature ? scopeOf(claim, signed) : undefined, verify }
  }

  async #verify(
    named: Price & { claim: string; rail: string; payer: Address },
    authorization: SignedAuthorization,
  ): Promise<Verified> {
    const station = this.#station
    const { chain, sender, wallets, now } = station
    const { from } = authorization
    const token = this.#asset.address
    checkTerms(authorization, named)
    checkWindow(authorization, Math.floor(now() / 1000), false)
    const [{ results, block, timestamp }, plain] = await Promise.all([
      chain.reader.latest([
        balanceCall(token, from),
        stateCall(token, authorization),
        { to: token, data: `${blockedSelector}${word(from)}` },
        { to: token, data: pausedSelector },
      ]),
      wallets.isPlain(from),
      sender.affordableGas(),
    ])
    const [balance, spent, blocked, paused] = results
    if (numberIn(spent) !== 0n) throw paymentUsed()
    checkWindow(authorization, Math.max(Math.floor(now() / 1000), timestamp), true)
    const funds = { balance: numberIn(balance), block }
    if (isTrue(blocked) || isTrue(paused)) throw refusal('payment_rejected')
    const byWallet = 'bytes' in authorization.signature
    if (byWallet || !plain) {
      if (funds.balance < named.amount) throw shortOf(named, funds.balance)
      const works = await workable(station, callsOf(token, authorization))
      if (!works) throw byWallet ? walletRefused(station) : refusal('payment_rejected')
    }
    const { asset, maxDeferred } = chain.config
    return {
      claim: { ...named, method, evidence: toEvidence(authorization), expiresAt: expiryOf(authorization), funds },
      settler: this.#settler,
      // A wallet can change its mind about a signature, at no cost.
      maxDeferred: token === asset.address && !byWallet ? maxDeferred : undefined,
      recount: (claims) => this.#recount(from, claims).catch(unavailable),
    }
  }

  async #recount(from: Address, claims: readonly string[]): Promise<Funds> {
    const token = this.#asset.address
    const own = claims.filter((claim) => claim.startsWith(`${this.network}/${token.toLowerCase()}/${from}/0x`))
    const states = own.map((claim) => stateCall(token, { from, nonce: claim.slice(-66) as Hex }))
    const { results, block } = await this.#station.chain.reader.latest([balanceCall(token, from), ...states])
    const reflects = new Set(own.filter((_, index) => isTrue(results[index + 1])))
    return { balance: numberIn(results[0]), block, reflects }
  }
}

function wrongSigner({ name, version, address }: Asset, network: Network): Problem {
  const domain = `name "${name}", version "${version}", network ${network}, contract ${address}`
  const detail = `The signature is not the payer's, in 65 bytes with a low s. Sign in the EIP-712 domain with ${domain}.`
  return new Problem(402, 'invalid_signature', detail)
}
