import { Checkouts } from '../../ledger/card-checkouts.js'
import { holdExpired } from '../../ledger/holds.js'
import { forever } from '../../ledger/uses.js'
import { Problem } from '../../values/problem.js'
import type { Provision, RailParts } from '../provision.js'
import type { Rail, Settler } from '../rail.js'
import { cardNetwork, cardOption, method, payerOf, priceOf } from './terms.js'

/** A card payment is in no block, and the ledger reads block 0 as a failure. */
const noBlock = 1

/**
 * Cards, for offers. The credential is the digest of a checkout's secret: a webhook must be able to book a payment,
 * and the ledger keeps no more of the secret than that. No header carries it; see `exchange/cards/`.
 */
export async function openCards({ config, ledger }: RailParts): Promise<Provision> {
  if (!config.cards) return {}
  const checkouts = new Checkouts(ledger.store)
  const options = new Map(config.offers.map((offer) => [`offer ${offer.id}`, cardOption(config, offer)]))

  // The money is at Stripe already, so a try that dies is simply released and made again.
  const settler: Settler = {
    network: cardNetwork(config.cards),
    method,
    timeout: config.cards.timeout,
    async settle({ id, evidence: checkout }) {
      const transaction = (await checkouts.find('id', checkout))?.intent
      const receipt =
        (await checkouts.attach(checkout, id)) && (await ledger.payments.settle({ id, transaction, block: noBlock }))
      if (!receipt) throw holdExpired()
      return receipt
    },
  }

  const rail: Rail = {
    name: method,
    requestHeaders: [],
    responseHeaders: [],
    read: () => undefined,
    async open({ credential }, { prices }) {
      const checkout = await checkouts.find('digest', credential)
      if (!checkout?.intent || !prices.some(({ network }) => network === checkout.network)) {
        throw new Problem(400, 'malformed_payment', 'A card pays only for its own checkout. Collect that instead.')
      }
      const payer = payerOf(checkout)
      const claim = {
        ...priceOf(checkout),
        ...{ rail: method, method, payer, evidence: checkout.id, expiresAt: forever },
        claim: `${checkout.network}/${checkout.intent}`,
        funds: { balance: undefined, block: noBlock },
      }
      return { payer, verify: async () => ({ claim, settler }) }
    },
    challenge({ memo }) {
      const card = options.get(memo)
      return card ? { methods: { card } } : {}
    },
    receipt: () => ({}),
  }
  return { rails: [rail], settlers: [settler] }
}
