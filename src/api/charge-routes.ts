import { z } from 'zod'
import type { Member } from '../exchange/sellers.js'
import { RemoteCharges } from '../exchange/tokens/remote-charges.js'
import { networkOf } from '../transports/http/client-address.js'
import { itemSchema, listItem, orderSchema } from '../transports/outlet/listing.js'
import { Sale } from '../transports/outlet/sale.js'
import type { Redemption } from '../transports/tokens/wire.js'
import type { Api, ApiParts } from './api.js'
import { readJson } from './json-body.js'
import { principalOf } from './principal.js'

export const opening = z.strictObject({ item: itemSchema, order: orderSchema })

/** Room for a URL and headers of any size that a seller's server takes. */
const bodyLimit = 256 * 1024

/** Nothing was established beforehand. A hold that has a list of uses is written down, so any node can take it up. */
const clearance = { signer: undefined, uses: [] }

/** The first step of a charge for a seller's own code. The later steps are those of a token. */
export function chargeRoutes(api: Api, parts: ApiParts): void {
  const { exchange } = parts
  const charges = new RemoteCharges(exchange)

  api.post('/v1/charges', async (context) => {
    const principal = await principalOf(context.env, parts)
    const { item, order: told } = await readJson(context.env, opening, bodyLimit)
    const order = { ...told, client: clientOf(principal, told.client) }
    const { listing, request } = await listItem(exchange, principal, item, order)
    const begun = await new Sale(parts, listing, order).open(request, ({ proofs }, keyed) =>
      charges.begin(listing, { request: keyed, proofs, clearance }, context.env.reply),
    )
    if ('answer' in begun) {
      const { status, headers, body } = begun.answer
      return context.json({ answer: { status, headers, body: body.toString('base64') } } satisfies Redemption)
    }
    const { handle, rerun, permit } = begun
    const { buyer: payer, voucher, attempt } = permit
    const limits = { timeout: listing.workTime, wholeUpTo: exchange.config.limits.storedAnswerSize }
    return context.json({ handle, ...limits, payer, voucher, attempt, rerun } satisfies Redemption)
  })
}

/** A builder may name any address as its buyer's, so what counts against that address counts with this builder alone. */
function clientOf({ role, account }: Member, client: string): string {
  return role === 'operator' ? client : `${account}/${networkOf(client).replace(/[^\w.]/g, '-')}`
}
