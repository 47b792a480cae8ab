import { splitSignature } from '../../chain/curve.js'
import { word } from '../../chain/multicall.js'
import { ChainUnavailable, RpcError } from '../../chain/rpc.js'
import { claimTaken, paymentUsed } from '../../ledger/funds.js'
import type { Funds } from '../../ledger/hold.js'
import { type Address, type Hex, toAddress } from '../../values/address.js'
import type { Asset, Price } from '../../values/network.js'
import { messageOf, Problem } from '../../values/problem.js'
import type { Tender, Verified } from '../rail.js'
import {
  type Authorization,
  balanceCall,
  digester,
  expiryOf,
  type SignedAuthorization,
  stateCall,
  toEvidence,
} from './authorization.js'
import { refusal } from './refusal.js'
import { type Eip3009Parts, type Eip3009Settler, method } from './settler.js'
import { simulate } from './simulate.js'

/** A payment must outlive its verification by this many seconds, for the work and a few blocks. */
const settleMargin = 10n

/** Circle's `isBlacklisted(address)` and `paused()`. On a token without them the calls fail, which reads as no. */
const blockedSelector = '0xfe575a87'
const pausedSelector = '0x5c975abb'

/** Verifies EIP-3009 authorizations on one network, for any rail that carries them. */
export class Eip3009Verifier {
  readonly asset: Asset
  readonly #parts: Eip3009Parts
  readonly #settler: Eip3009Settler
  readonly #digest: (authorization: Authorization) => Buffer

  constructor(parts: Eip3009Parts, settler: Eip3009Settler) {
    const { curve, config } = parts.chain
    this.asset = config.asset
    this.#parts = parts
    this.#settler = settler
    this.#digest = digester(curve, config.asset, config.chainId)
  }

  /** Checks the signature alone, so that a retry is recognised even if the price has changed since. */
  async open(rail: string, price: Price, authorization: Authorization, signatureHex: Hex): Promise<Tender> {
    const { from } = authorization
    const signature = splitSignature(signatureHex)
    if (!signature || (await this.#parts.chain.curve.recover(this.#digest(authorization), signature)) !== from) {
      checkTerms(authorization, price)
      const { name, version } = this.asset
      const domain = `name "${name}", version "${version}", network ${price.network}, contract ${price.asset}`
      const detail = `The signature is not the payer's, in 65 bytes with a low s. Sign in the EIP-712 domain with ${domain}.`
      throw new Problem(402, 'invalid_signature', detail)
    }
    const payer = toAddress(from)
    const verify = () => this.#verify(rail, price, payer, { ...authorization, signature }).catch(unavailable)
    return { payer, verify }
  }

  async #verify(rail: string, price: Price, payer: Address, authorization: SignedAuthorization): Promise<Verified> {
    const { chain, sender, ledger, now } = this.#parts
    const { from, nonce } = authorization
    const token = price.asset
    const claim = `${price.network}/${token.toLowerCase()}/${from}/${nonce}`
    try {
      checkTerms(authorization, price)
      checkWindow(authorization, Math.floor(now() / 1000), false)
      const [{ results, block, timestamp }, plain] = await Promise.all([
        chain.reader.latest([
          balanceCall(token, from),
          stateCall(token, authorization),
          { to: token, data: `${blockedSelector}${word(from)}` },
          { to: token, data: pausedSelector },
        ]),
        this.#settler.wallets.isPlain(from),
        sender.affordableGas(),
      ])
      const [balance, spent, blocked, paused] = results
      if (numberIn(spent) !== 0n) throw paymentUsed()
      checkWindow(authorization, Math.max(Math.floor(now() / 1000), timestamp), true)
      const funds = { balance: numberIn(balance), block }
      const refused =
        isTrue(blocked) ||
        isTrue(paused) ||
        (!plain && funds.balance >= price.amount && (await simulate(chain.rpc, token, authorization)) === undefined)
      if (refused) throw refusal('payment_rejected')
      const [evidence, expiresAt] = [toEvidence(authorization), expiryOf(authorization)]
      return {
        claim: { ...price, claim, rail, method, payer, evidence, expiresAt, funds },
        settler: this.#settler,
        recount: (claims) => this.#recount(token, from, claims).catch(unavailable),
      }
    } catch (error) {
      if (!(error instanceof Problem) || error.status !== 402) throw error
      // It may look spent or expired just because we are settling it.
      const state = await ledger.payments.claimState(claim)
      throw state ? claimTaken(state) : error
    }
  }

  async #recount(token: Address, from: Address, claims: readonly string[]): Promise<Funds> {
    const own = claims.filter((claim) => claim.includes(`/${from}/`))
    const states = own.map((claim) => stateCall(token, { from, nonce: claim.slice(-66) as Hex }))
    const { results, block } = await this.#parts.chain.reader.latest([balanceCall(token, from), ...states])
    const reflects = new Set(own.filter((_, index) => isTrue(results[index + 1])))
    return { balance: numberIn(results[0]), block, reflects }
  }
}

function checkTerms({ to, value }: Authorization, { payTo, amount }: Price): void {
  if (to !== payTo.toLowerCase()) {
    throw new Problem(402, 'wrong_payee', `The payment is to ${toAddress(to)}. Sign one to the payee ${payTo}.`)
  }
  if (value !== amount) {
    throw new Problem(402, 'wrong_amount', `The payment's amount is ${value}. Sign one for exactly ${amount}.`)
  }
}

/** `chainKnown` is false for the early look by our clock alone, which may be behind the chain's. */
function checkWindow({ validAfter, validBefore }: Authorization, seconds: number, chainKnown: boolean): void {
  const now = BigInt(seconds)
  if (validBefore <= now) {
    throw new Problem(402, 'payment_expired', `The payment expired ${now - validBefore} s ago. Sign a new one.`)
  }
  if (validBefore < now + settleMargin) {
    const detail = `The payment expires in ${validBefore - now} s, too soon to settle. Sign one that lasts maxTimeoutSeconds.`
    throw new Problem(402, 'payment_expiring', detail)
  }
  if (chainKnown && validAfter >= now) {
    throw new Problem(
      402,
      'payment_not_yet_valid',
      'The payment is not valid yet. Sign one with validAfter in the past.',
    )
  }
}

function numberIn(result: Hex | undefined): bigint {
  if (result?.length !== 66) throw new ChainUnavailable('the token did not answer')
  return BigInt(result)
}

function isTrue(result: Hex | undefined): boolean {
  return result?.length === 66 && BigInt(result) !== 0n
}

function unavailable(error: unknown): never {
  throw error instanceof RpcError || error instanceof RangeError ? new ChainUnavailable(messageOf(error)) : error
}
