import type { Bearer } from '../ledger/vouchers.js'
import type { Tender } from '../rails/rail.js'
import type { HolderProof, PaymentProof } from '../rights/proof.js'
import type { Account } from '../values/address.js'
import { type Call, signedRequest } from './call.js'
import type { Exchange } from './exchange.js'
import { bearerOf } from './keys.js'
import type { Listing } from './listings.js'
import { quoteOf } from './quote.js'

/** Who is calling. Their credential is genuine; whether it is still good for a call is not known yet. */
export interface Buyer {
  readonly address: Account
  /** Idempotency keys are private to this. */
  readonly scope: string
  readonly tender?: Tender
  readonly bearer?: Bearer
}

/** Authenticates the credential that the listing takes. A payment answers a challenge, so it comes before a key. */
export async function identify(exchange: Exchange, listing: Listing, call: Call): Promise<Buyer | undefined> {
  if (listing.vouchedFor) return signerOf(listing.vouchedFor)
  const paid = call.proofs.find((proof): proof is PaymentProof => proof.kind === 'payment')
  const rail = paid && exchange.rails.all.find(({ name }) => name === paid.rail)
  if (paid && rail && listing.prices.length > 0) {
    const tender = await rail.open(paid, quoteOf(listing, call))
    return { address: tender.payer, scope: tender.scope ?? tender.payer, tender }
  }
  const held = call.proofs.find((proof): proof is HolderProof => proof.kind === 'holder')
  const wanted = held && ('key' in held ? listing.credits : listing.takesSignature)
  return held && wanted ? holderOf(exchange, held, call) : undefined
}

export async function holderOf(exchange: Exchange, proof: HolderProof, call: Call): Promise<Buyer> {
  if ('key' in proof) {
    const bearer = await bearerOf(exchange, proof.key)
    return { address: bearer.voucher.holder, scope: bearer.key.id, bearer }
  }
  return signerOf(await exchange.challenges.signer(proof, await signedRequest(call)))
}

/** A buyer who is known by a signature alone. */
export function signerOf(address: Account): Buyer {
  // Apart from the scope of payments, whose signatures become public.
  return { address, scope: `holder/${address}` }
}
