import { attemptInProgress } from '../ledger/attempts.js'
import type { Verified } from '../rails/rail.js'
import { type Finding, unmet, type Verifier } from '../rights/condition.js'
import { proofRequired } from '../rights/kinds/holder.js'
import { paymentRequired } from '../rights/kinds/payment.js'
import type { PaymentProof } from '../rights/proof.js'
import { type Account, type Address, isAddress } from '../values/address.js'
import type { Network } from '../values/network.js'
import { Problem } from '../values/problem.js'
import type { Buyer } from './buyer.js'
import { type Call, signedRequest } from './call.js'
import type { Exchange } from './exchange.js'
import { type Listing, voucherInstrument } from './listings.js'
import type { Retry } from './retry.js'

export interface Applicant {
  readonly listing: Listing
  readonly call: Call
  readonly buyer: Buyer | undefined
  readonly retry: Retry | undefined
}

/** Verifies the buyer's right to the listing. It reserves and uses up nothing. Throws the reason for a refusal. */
export async function examine(exchange: Exchange, applicant: Applicant) {
  const { listing, call, buyer, retry } = applicant
  const instrument = buyer?.bearer ? voucherInstrument(buyer.bearer.voucher, [listing]) : listing.instrument
  const right = instrument.rightTo(listing.capability)
  if (!right) throw noRight(buyer, listing)
  const agent = buyer?.bearer?.key.agent
  if (agent !== undefined && (listing.capability.kind !== 'route' || listing.capability.service !== agent)) {
    throw new Problem(403, 'service_not_covered', `The access token is only for ${agent}. Get one for this agent.`)
  }
  const checks = new Checks(exchange, applicant)
  // Of the credentials, only the one that was authenticated counts.
  const credential = buyer && !listing.vouchedFor && (buyer.tender ? 'payment' : 'holder')
  const proofs = call.proofs.filter(({ kind }) => kind === credential || (kind !== 'payment' && kind !== 'holder'))
  const verdict = await right.verify(proofs, checks)
  if (verdict.ok) return { finding: verdict satisfies Finding, verified: checks.verified }
  // Another try of this very call may have spent the payment a moment ago, and 402 would invite a second one.
  if (verdict.problem.code === 'payment_used' && (await retry?.isCharged())) throw attemptInProgress()
  throw verdict.problem
}

/** What the exchange can check of one call, whose buyer has been authenticated if there is one. */
class Checks implements Verifier {
  verified: Verified | undefined
  readonly #exchange: Exchange
  readonly #applicant: Applicant

  constructor(exchange: Exchange, applicant: Applicant) {
    this.#exchange = exchange
    this.#applicant = applicant
  }

  now(): number {
    return this.#exchange.now()
  }

  async payment(_proof: PaymentProof) {
    const tender = this.#applicant.buyer?.tender
    if (!tender) throw paymentRequired()
    this.verified = await tender.verify()
    return { payer: tender.payer, price: this.verified.claim }
  }

  holder(): Account {
    const { buyer, listing } = this.#applicant
    if (!buyer) throw listing.prices.length > 0 ? paymentRequired() : proofRequired()
    return buyer.address
  }

  caller(): Address {
    const caller = this.holder()
    if (isAddress(caller)) return caller
    throw unmet(`A condition here is about the caller's EVM address, and ${caller} is not one. Pay from an EVM wallet.`)
  }

  node(network: Network) {
    return this.#exchange.nodes.get(network)
  }

  async message(nonce: string): Promise<Uint8Array> {
    return this.#exchange.challenges.message(nonce, await signedRequest(this.#applicant.call))
  }
}

function noRight(buyer: Buyer | undefined, { offers, takes }: Listing): Problem {
  const voucher = buyer?.bearer?.voucher
  if (voucher && (takes || voucher.balance)) {
    const detail = `The key is for ${voucher.offer}, which is not taken here. Order one of the listed offers.`
    return new Problem(403, 'service_not_covered', detail, { offers })
  }
  const services = voucher?.services?.join(', ')
  return services
    ? new Problem(403, 'service_not_covered', `The key's voucher is only for ${services}. Buy one for this service.`)
    : new Problem(402, 'voucher_required', "This route takes only a voucher's key. Accept one of the listed offers.")
}
