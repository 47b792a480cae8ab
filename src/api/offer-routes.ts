import type { OfferConfig } from '../config/config.js'
import { type Answer, jsonAnswer, type Permit } from '../exchange/call.js'
import { Holdings } from '../exchange/holdings.js'
import { listOffer, voucherTerms } from '../exchange/listings.js'
import { type Address, parseAddress } from '../values/address.js'
import { InputError, messageOf, Problem } from '../values/problem.js'
import { type Api, type ApiParts, answered, ownBodyLimit } from './api.js'
import { catalogueView, onChainView, tokenView, voucherView } from './views.js'

export function offerRoutes(api: Api, { exchange, counter }: ApiParts): void {
  const { config, registry } = exchange
  const catalogue = catalogueView(config, registry)
  const shelf = new Map(
    config.offers.map((offer) => {
      const token = tokenTermsOf(exchange, offer)
      return [offer.id, { offer, token, listing: listOffer(config, offer, { token }) }]
    }),
  )

  api.get('/v1/offers', (context) => context.json(catalogue))

  api.post('/v1/offers/:id/accept', async (context) => {
    const found = shelf.get(context.req.param('id'))
    if (!found) throw offerNotFound()
    const { offer, token, listing } = found
    if (offer.onChain?.only) {
      const detail = 'This offer is sold only on chain. Call accept(offer, holder) on the registry that onChain names.'
      throw new Problem(409, 'offer_on_chain_only', detail, { onChain: onChainView(config, offer, registry) })
    }
    const holder = readHolder(offer, context.req.queries('holder') ?? [])
    const sold = holder ? listOffer(config, offer, { token, holder }) : listing
    await counter.sell(context.env, sold, ownBodyLimit, () => handOver)
    return answered()
  })

  api.get('/v1/vouchers/:id/token', async (context) => {
    const holdings = await Holdings.of(exchange, counter.call(context.env, ownBodyLimit))
    return context.json(tokenView(await holdings.token(context.req.param('id'))))
  })
}

export function offerNotFound(): Problem {
  return new Problem(404, 'offer_not_found', 'There is no such offer. GET /scrip/v1/offers lists them.')
}

/** Where an offer's vouchers are minted, if they are. */
export function tokenTermsOf({ config, registry }: ApiParts['exchange'], offer: OfferConfig) {
  // Anyone can take free vouchers without end, so minting them would burn the signer's gas.
  if (!registry || offer.prices.length === 0) return undefined
  const { contentHash } = voucherTerms(config, offer)
  return { registry: registry.id, issuer: registry.issuer, contentHash, transferable: offer.transferable }
}

export function readHolder(offer: OfferConfig, [typed, ...others]: readonly string[]): Address | undefined {
  if (typed === undefined) return undefined
  if (offer.trial || offer.prices.length === 0) {
    const detail = 'A trial or a free offer cannot be accepted for someone else. Leave out holder.'
    throw new Problem(400, 'holder_not_allowed', detail)
  }
  try {
    if (others.length > 0) throw new InputError('give it once')
    const holder = parseAddress(typed)
    if (BigInt(holder) === 0n) throw new InputError('nobody holds the zero address, so write a real one')
    return holder
  } catch (error) {
    throw new Problem(400, 'malformed_request', `holder ${JSON.stringify(typed.slice(0, 44))}: ${messageOf(error)}.`)
  }
}

async function handOver({ grant }: Permit): Promise<Answer> {
  if (!grant) throw new TypeError('An offer was accepted with no voucher.')
  const key = grant.gift ? null : grant.secret
  return jsonAnswer({ voucher: voucherView(grant.voucher), key })
}
