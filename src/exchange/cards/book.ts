import type { Checkout } from '../../ledger/card-checkout.js'
import type { Receipt } from '../../ledger/hold.js'
import { method, priceOf } from '../../rails/card/terms.js'
import { Instrument } from '../../rights/instrument.js'
import { payment } from '../../rights/kinds/payment.js'
import type { PaymentProof } from '../../rights/proof.js'
import { Right } from '../../rights/right.js'
import { type Call, jsonAnswer } from '../call.js'
import { charge } from '../charge.js'
import type { Exchange } from '../exchange.js'
import type { Sale } from '../grant.js'
import type { Listing } from '../listings.js'

/** Takes a paid checkout down the charging path, whether or not its buyer is there. */
export async function book(exchange: Exchange, checkout: Checkout): Promise<Receipt | undefined> {
  const listing = listingOf(exchange, checkout)
  const delivery = await charge(exchange, listing, callOf(checkout), async () => jsonAnswer({}))
  // An address can get at a live voucher from now on. Any other buyer is owed until they collect or are repaid.
  delivery.sentElsewhere(checkout.terms.holder && !checkout.revoked ? 'delivered' : 'lost', true)
  return delivery.receipt
}

/** The offer as it was at checkout, where its conditions were checked. */
function listingOf({ config }: Exchange, checkout: Checkout): Listing {
  const { capability: sold, description, holder, token } = checkout.terms
  // A voucher that is revoked from the start is not worth a mint, and is nobody's one trial.
  const sale: Sale = { holder, token: checkout.revoked ? undefined : token }
  const capability = { ...sold, ...sale, trial: sold.trial && !checkout.revoked }
  const prices = [priceOf(checkout)]
  const rights = [new Right({ description, capability, conditions: [payment(prices)] })]
  return {
    ...{ memo: `offer ${sold.offer}`, description, capability, prices },
    instrument: new Instrument({ description, issuer: config.payTo, rights }),
    ...{ conditions: [], takesSignature: false, credits: undefined, parameters: undefined },
    ...{ offers: [], deferred: false, workTime: 0 },
  }
}

function callOf({ id, digest }: Checkout): Call {
  const proof: PaymentProof = { kind: 'payment', rail: method, credential: digest }
  return {
    method: 'POST',
    url: `https://scrip.invalid/scrip/v1/checkouts/${id}/collect`,
    proofs: [proof],
    idempotencyKey: undefined,
    client: '',
    body: { digest: undefined, read: async () => Buffer.alloc(0) },
    caller: { gone: false, onGone() {} },
  }
}
