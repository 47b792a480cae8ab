import { z } from 'zod'
import { Holdings } from '../exchange/holdings.js'
import type { Key } from '../ledger/vouchers.js'
import type { Visit } from '../transports/http/counter.js'
import { parseJson } from '../values/json.js'
import { InputError, Problem } from '../values/problem.js'
import { type Api, type ApiParts, ownBodyLimit } from './api.js'
import { keyView, voucherView } from './views.js'

const wholeCredits = 'must be a whole number of credits, 1 or more'

export const keyTerms = z.strictObject({
  label: z
    .string()
    .max(100)
    .regex(/^[^\p{Cc}\p{Cs}]*$/u, 'must have no control characters')
    .nullish(),
  creditLimit: z.union([z.string().regex(/^[1-9]\d{0,29}$/, wholeCredits), z.int().min(1)], wholeCredits).nullish(),
  expiresAt: z.iso.datetime({ offset: true, error: 'must be a time such as 2027-01-01T00:00:00Z' }).nullish(),
})

export function voucherRoutes(api: Api, { exchange, counter }: ApiParts): void {
  const holdingsOf = (visit: Visit) => Holdings.of(exchange, counter.call(visit, ownBodyLimit))

  api.get('/v1/vouchers', async (context) => {
    const { vouchers, next = null } = await (await holdingsOf(context.env)).vouchers(context.req.query('after'))
    return context.json({ vouchers: vouchers.map(voucherView), next })
  })

  api.get('/v1/vouchers/:id', async (context) => {
    const holdings = await holdingsOf(context.env)
    return context.json({ ...voucherView(await holdings.voucher(context.req.param('id'))), agent: holdings.agent })
  })

  api.get('/v1/vouchers/:id/keys', async (context) => {
    const holdings = await holdingsOf(context.env)
    return context.json({ keys: listed(await holdings.keys(context.req.param('id')), holdings.keyId) })
  })

  api.post('/v1/vouchers/:id/keys', async (context) => {
    const call = counter.call(context.env, ownBodyLimit)
    const holdings = await Holdings.of(exchange, call)
    const { key, secret } = await holdings.makeKey(context.req.param('id'), readKeyTerms(await call.body.read()))
    return context.json({ ...keyView(key), key: secret }, 201)
  })

  api.delete('/v1/vouchers/:id/keys/:keyId', async (context) => {
    const holdings = await holdingsOf(context.env)
    return context.json(keyView(await holdings.revokeKey(context.req.param('id'), context.req.param('keyId'))))
  })
}

/** Marks the keys that the caller cannot revoke and go on: its own, whose id is `asking`, and those above it. */
function listed(keys: readonly Key[], asking: string | undefined) {
  const byId = new Map(keys.map((key) => [key.id, key]))
  const marks = new Map<string, 'self' | 'ancestor'>()
  for (let key = byId.get(asking ?? ''); key; key = byId.get(key.parent ?? '')) {
    marks.set(key.id, marks.size === 0 ? 'self' : 'ancestor')
  }
  return keys.map((key) => ({ ...keyView(key), caller: marks.get(key.id) }))
}

function readKeyTerms(body: Buffer) {
  try {
    // The decoder drops a byte-order mark.
    const result = keyTerms.safeParse(parseJson(new TextDecoder().decode(body).trim() || '{}'))
    if (!result.success) {
      throw new InputError(result.error.issues.map(({ path, message }) => [...path, message].join(' ')).join('; '))
    }
    const { label, creditLimit, expiresAt } = result.data
    return {
      label: label ?? undefined,
      creditLimit: creditLimit ? BigInt(creditLimit) : undefined,
      expiresAt: expiresAt ? Date.parse(expiresAt) : undefined,
    }
  } catch (error) {
    if (!(error instanceof InputError)) throw error
    const detail = `The body cannot be read: ${error.message}. Send JSON with any of label, creditLimit and expiresAt.`
    throw new Problem(400, 'malformed_request', detail)
  }
}
