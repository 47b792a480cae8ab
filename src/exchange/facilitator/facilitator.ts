import { hash } from 'node:crypto'
import type { FacilitatorConfig } from '../../config/facilitator.js'
import { Charges } from '../../ledger/charges.js'
import { claimTaken, shortOf } from '../../ledger/funds.js'
import type { PaymentReceipt } from '../../rails/rail.js'
import { settlementPending } from '../../rails/rail.js'
import { encodeHeader } from '../../rails/x402/payload.js'
import { v1NameOf } from '../../rails/x402/x402-v1.js'
import { canonicalJson } from '../../rights/canonical.js'
import type { PaymentProof } from '../../rights/proof.js'
import type { Account } from '../../values/address.js'
import { pause } from '../../values/clock.js'
import { flooredUnits } from '../../values/money.js'
import { Problem } from '../../values/problem.js'
import { identify } from '../buyer.js'
import { type Call, jsonAnswer } from '../call.js'
import { charge } from '../charge.js'
import { examine } from '../examine.js'
import type { Exchange } from '../exchange.js'
import { type Listing, listCall } from '../listings.js'
import { Retry } from '../retry.js'
import { allowedPrice, type FacilitatorRequest, refusal } from './request.js'

const route = { method: 'POST', path: '/scrip/facilitator/settle' }

/** How the books name a payment that was settled for another seller. */
export const facilitatorMemo = `${route.method} ${route.path}`

const service = { name: 'facilitator', description: undefined, timeout: 0 }
const askEvery = 50
/** The official client gives up on a facilitator after 30 seconds. */
const longestWait = 25_000
/** A mark must outlast the stored answer that it guards, which is written later. */
const markMargin = 3_600_000

/** Verifies and settles for other sellers. A settlement is a call like any other, whose work is nothing. */
export class Facilitator {
  readonly #exchange: Exchange
  readonly #config: FacilitatorConfig
  readonly #charges: Charges

  constructor(exchange: Exchange, config: FacilitatorConfig) {
    this.#exchange = exchange
    this.#config = config
    this.#charges = new Charges(exchange.ledger.store)
  }

  supported() {
    const offered = this.#exchange.rails.schemes.all.flatMap(({ name, network, supported }) =>
      supported ? { scheme: name, network, ...supported } : [],
    )
    const kinds = offered.flatMap(({ scheme, network, extra }) => [
      { x402Version: 2, scheme, network: String(network), extra },
      ...(scheme === 'exact' && v1NameOf(network)
        ? [{ x402Version: 1, scheme, network: v1NameOf(network), extra }]
        : []),
    ])
    const signers: Record<string, Account[]> = {}
    for (const { network, signers: own } of offered) {
      const family = `${network.split(':')[0]}:*`
      signers[family] = [...new Set([...(signers[family] ?? []), ...own])]
    }
    return {
      kinds: [...new Map(kinds.map((kind) => [`${kind.scheme} ${kind.network}`, kind])).values()],
      extensions: [...new Set(offered.flatMap(({ extensions = [] }) => extensions))],
      signers,
    }
  }

  /** Yields the payer of a payment that would settle now. Throws the reason for any other. */
  async verify(request: FacilitatorRequest): Promise<Account> {
    const exchange = this.#exchange
    const { listing, call } = this.#callOf(request, 'verify')
    const buyer = await identify(exchange, listing, call)
    const claim = (await examine(exchange, { listing, call, buyer, retry: undefined })).verified?.claim
    if (!claim) throw new TypeError('A payment was verified with no claim.')
    const state = await exchange.ledger.payments.claimState(claim.claim)
    if (state) throw claimTaken(state)
    const { balance = claim.amount } = claim.funds
    if (balance < claim.amount) throw shortOf(claim, balance)
    if (!(await this.#mark('verified', request))) await this.#mark('verified again', request)
    return claim.payer
  }

  /**
   * Settles once. A repeat gets the first answer, since that may have been lost. But a seller answers a buyer for
   * each success, so a payment that it verified for several requests, or whose flow has no verifying, succeeds only
   * once, unless `key` says that this is the same request. That once may be a repeat, when the first try was pending.
   */
  async settle(
    request: FacilitatorRequest,
    key: string | undefined,
  ): Promise<{ receipt: PaymentReceipt; replayed: boolean }> {
    const { listing, call, price } = this.#callOf(request, 'settle', key)
    const delivery = await this.#charge(listing, call, async () => ({ ...jsonAnswer({}), price }))
    // Nothing is owed to the buyer here: what they bought is the seller's to deliver.
    delivery.sentElsewhere('delivered', true)
    const { receipt, replayed } = delivery
    if (!receipt?.payment) throw new TypeError('A payment was settled with no receipt.')
    if (key === undefined && !(await this.#mark('succeeded', request))) {
      const shared = request.upfront || (await this.#charges.isClaimed(`verified again/${fingerprintOf(request)}`))
      if (shared) throw refusal('duplicate_settlement', 'This payment was settled for another request.')
    }
    return { receipt: { ...receipt, payment: receipt.payment }, replayed }
  }

  /** False when the payment has this mark already. */
  #mark(mark: string, request: FacilitatorRequest): Promise<boolean> {
    const { ledger, config, now } = this.#exchange
    return ledger.claimOnce({ id: `${mark}/${fingerprintOf(request)}`, until: now() + config.keepAnswers + markMargin })
  }

  /** A repeat waits for the first try to end. */
  async #charge(listing: Listing, call: Call, work: Parameters<typeof charge>[3]) {
    for (const end = performance.now() + longestWait; ; await pause(askEvery)) {
      try {
        return await charge(this.#exchange, listing, call, work)
      } catch (error) {
        const code = error instanceof Problem ? error.code : undefined
        if (code !== 'attempt_in_progress' && code !== 'settlement_pending') throw error
        if (code === 'settlement_pending' || performance.now() > end) throw await this.#pending(listing, call)
      }
    }
  }

  async #pending(listing: Listing, call: Call): Promise<Problem> {
    const retry = Retry.of(this.#exchange, call, await identify(this.#exchange, listing, call))
    return settlementPending().with({ transaction: retry && (await this.#charges.carrierOf(retry.id)) })
  }

  #callOf(request: FacilitatorRequest, step: 'verify' | 'settle', key = '') {
    const { config, rails } = this.#exchange
    const { scheme: name, payload, extensions, amount } = request
    const { price: asked, token } = allowedPrice(config, this.#config, request)
    const metered = { ...asked, meter: { ...token, min: 0n } }
    const scheme = rails.schemes.of(request, name === 'exact' ? asked : metered)
    if (!scheme.supported)
      throw refusal('unsupported_scheme', `${name} is not settled for other sellers. See /supported.`)
    // Under `upto`, a settlement names what the call cost, and the payload has the most that it may.
    const ceiling = step === 'settle' ? scheme.ceiling?.(payload) : undefined
    if (ceiling !== undefined && amount > ceiling) {
      throw refusal('invalid_upto_evm_payload_settlement_exceeds_amount', `The payment allows ${ceiling} at most.`)
    }
    const least = flooredUnits(this.#config.minAmount, token) || 1n
    if ((ceiling ?? amount) < least)
      throw refusal('invalid_payment_requirements', `The amount must be ${least} or more.`)
    const price = scheme.ceiling ? { ...metered, amount: ceiling ?? amount } : asked

    const accepted = { scheme: name, network: price.network, asset: price.asset }
    const credential = encodeHeader({ x402Version: 2, accepted, payload, extensions })
    const proof: PaymentProof = { kind: 'payment', rail: 'x402', credential }
    const call: Call = {
      method: route.method,
      url: `https://exchange${route.path}`,
      proofs: [proof],
      idempotencyKey: canonicalJson([fingerprintOf(request), asked, key]),
      client: '',
      body: { digest: '', read: async () => Buffer.alloc(0) },
      caller: { gone: false, onGone() {} },
    }
    const listing = listCall({ issuer: config.payTo, service, offers: [] }, { ...route, prices: [price] })
    return { listing, call, price: { digits: amount, scale: token.decimals, currency: undefined } }
  }
}

/** Another spelling of one payment has another fingerprint, and the same claim: it is refused as spent. */
function fingerprintOf({ payload }: FacilitatorRequest): string {
  return hash('sha256', canonicalJson(payload), 'base64url')
}
