import { z } from 'zod'
import { facilitatorRequestSchema } from '../../exchange/facilitator/request.js'
import { opening } from '../charge-routes.js'
import { completion, manuscript } from '../document-routes.js'
import type { RouteSpec } from '../route.js'
import { ending, redemption, report, wanted } from '../token-routes.js'
import { keyTerms } from '../voucher-routes.js'
import * as answers from './answers.js'

type Rest = Partial<Pick<RouteSpec, 'body' | 'query' | 'status'>>

function spec(line: string, auth: RouteSpec['auth'], summary: string, response: z.ZodType, rest: Rest = {}): RouteSpec {
  const [method, path] = line.split(' ')
  return { method: method as RouteSpec['method'], path: `/scrip${path}`, auth, summary, response, ...rest }
}

const text = z.string()
const forHolder = { query: z.object({ holder: text.optional() }) }
const bytes = z.file()

/** The routes that read their own credentials and bodies, and so are not served by `router`. */
export const unrouted: readonly RouteSpec[] = [
  spec(
    'GET /health',
    'none',
    'Say whether the exchange can sell',
    z.object({ status: text, checks: z.record(text, text) }),
  ),
  spec('GET /v1/openapi.json', 'none', 'Get this description', z.looseObject({ openapi: text })),
  spec('GET /v1/offers', 'none', 'Get the catalogue', answers.catalogue),
  spec('GET /v1/offers/:id', 'none', 'Get an offer', answers.offer),
  spec('POST /v1/offers/:id/accept', 'own', 'Buy a voucher, on any rail', answers.purchase, forHolder),
  spec('GET /v1/offers/:id/instrument', 'none', 'Get an offer as an instrument', answers.instrument),
  spec('GET /v1/services/:name/instrument', 'none', "Get a service's price list as an instrument", answers.instrument),
  spec(
    'GET /v1/vouchers',
    'own',
    "List a holder's vouchers",
    z.object({ vouchers: z.array(answers.voucher), next: text.nullable() }),
    { query: z.object({ after: text.optional() }) },
  ),
  spec('GET /v1/vouchers/:id', 'own', 'Get a voucher', answers.voucher.extend({ agent: text.optional() })),
  spec('GET /v1/vouchers/:id/instrument', 'own', 'Get a voucher as an instrument', answers.instrument),
  spec(
    'GET /v1/vouchers/:id/token',
    'own',
    "Find a voucher's token on chain",
    z.object({ network: text, registry: text, tokenId: text, minted: z.boolean() }),
  ),
  spec('GET /v1/vouchers/:id/keys', 'own', "List a voucher's keys", z.object({ keys: z.array(answers.listedKey) })),
  spec('POST /v1/vouchers/:id/keys', 'own', 'Make a key', answers.key.extend({ key: text }), {
    body: keyTerms,
    status: 201,
  }),
  spec('DELETE /v1/vouchers/:id/keys/:keyId', 'own', 'Revoke a key', answers.key),
  spec(
    'POST /v1/offers/:id/checkout',
    'none',
    'Start paying for an offer by card',
    z.looseObject({ id: text, url: text, secret: text, amount: text }),
    { ...forHolder, status: 201 },
  ),
  spec('POST /v1/checkouts/:id/collect', 'own', "Collect a checkout's voucher, with its secret", answers.purchase),
  spec('POST /v1/documents', 'operator', 'Begin publishing a document', answers.documentKey, {
    body: manuscript,
    status: 201,
  }),
  spec(
    'PUT /v1/documents/:did/parts/:part',
    'operator',
    'Store a part of the sealed file',
    z.object({ part: z.int() }),
    { body: bytes },
  ),
  spec('PUT /v1/documents/:did', 'operator', 'Finish publishing a document', answers.document, { body: completion }),
  spec('GET /v1/documents/:did', 'none', "Get a document's listing", answers.document),
  spec('GET /v1/documents/:did/key', 'own', "Get a document's key", answers.documentKey),
  spec('GET /v1/documents/:did/content', 'own', 'Get the sealed file', bytes),
  spec(
    'POST /v1/tokens',
    'own',
    'Trade credentials for a token that an API takes',
    z.object({ token: text, url: text, expiresAt: text }),
    { body: wanted },
  ),
  spec('POST /v1/tokens/redeem', 'none', "Hold the cost of a token's call", answers.begun, { body: redemption }),
  spec('POST /v1/charges', 'builder', "Hold the cost of a call that the seller's own code answers", answers.begun, {
    body: opening,
  }),
  spec('POST /v1/tokens/report', 'none', 'Charge or release a hold', answers.verdict, { body: report }),
  spec('POST /v1/tokens/end', 'none', 'Say how a charged answer left', z.object({ handle: text.optional() }), {
    body: ending,
  }),
  spec(
    'GET /facilitator/supported',
    'own',
    'List what the facilitator settles',
    z.looseObject({ kinds: z.array(z.looseObject({})) }),
  ),
  spec('POST /facilitator/verify', 'own', 'Verify an x402 payment', z.looseObject({ isValid: z.boolean() }), {
    body: facilitatorRequestSchema,
  }),
  spec(
    'POST /facilitator/settle',
    'own',
    'Settle an x402 payment',
    z.looseObject({ success: z.boolean(), transaction: text }),
    { body: facilitatorRequestSchema },
  ),
]
