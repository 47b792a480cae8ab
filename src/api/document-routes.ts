import { z } from 'zod'
import { admitReader } from '../exchange/documents/access.js'
import { type Shelved, unavailable } from '../exchange/documents/library.js'
import { bytes32 } from '../rights/terms.js'
import type { Visit } from '../transports/http/counter.js'
import type { Hex } from '../values/address.js'
import { parseJson } from '../values/json.js'
import { parseMoney } from '../values/money.js'
import { InputError, Problem } from '../values/problem.js'
import { didOf, largestDocument, parseDid, sealedSize } from '../values/sealed-file.js'
import { requireAdmin } from './admin.js'
import { type Api, type ApiParts, answered, ownBodyLimit } from './api.js'

export const manuscript = z.strictObject({
  name: z.string().regex(/^[^\0\p{Cs}]{1,255}$/u, 'must have 1 to 255 characters'),
  size: z.int().min(0).max(largestDocument),
  price: z.string().max(200),
  network: z.string().max(100).optional(),
})

export const completion = z.strictObject({ contentHash: bytes32 })

export function documentRoutes(api: Api, { exchange, counter, adminToken }: ApiParts): void {
  const { library, config } = exchange

  function requirePublisher(visit: Visit): void {
    library.market()
    requireAdmin(visit, adminToken)
  }

  async function bodyOf<T>(visit: Visit, schema: z.ZodType<T>): Promise<T> {
    const text = new TextDecoder().decode(await counter.call(visit, ownBodyLimit).body.read())
    return refusing('The body', () => {
      const { data, error } = schema.safeParse(parseJson(text))
      if (error) throw new InputError(error.issues.map(({ path, message }) => [...path, message].join(' ')).join('; '))
      return data
    })
  }

  async function admitted(visit: Visit, did: string): Promise<Shelved> {
    const shelved = await library.get(await idIn(did))
    await admitReader(exchange, shelved.market, shelved.document.id, counter.call(visit, ownBodyLimit))
    return shelved
  }

  async function listingOf(shelved: Shelved) {
    const { id, name, size, contentHash, network, asset, amount } = shelved.document
    const { contracts, timeOut, config: chain } = shelved.market
    const { documentRegistry, accessCondition, escrowCondition } = contracts
    return {
      ...{ did: didOf(id), name, size, contentHash },
      price: { network, asset, amount: String(amount), payTo: config.payTo },
      contracts: { documentRegistry, accessCondition, escrowCondition },
      timeOut,
      confirmations: chain.confirmations,
      unavailable: (await library.obstacle(shelved)) ?? null,
    }
  }

  api.post('/v1/documents', async (context) => {
    requirePublisher(context.env)
    const { price, ...rest } = await bodyOf(context.env, manuscript)
    const begin = () => library.begin({ ...rest, price: parseMoney(price) })
    const { id, key } = await refusing(`The price ${JSON.stringify(price)}`, begin)
    return context.json({ did: didOf(id), key: key.toString('hex') }, 201)
  })

  api.put('/v1/documents/:did/parts/:part{[0-9]{1,9}}', async (context) => {
    requirePublisher(context.env)
    const [id, part] = [await idIn(context.req.param('did')), Number(context.req.param('part'))]
    const { offset, length } = await library.part(id, part)
    const source = counter.call(context.env, length).body.source() ?? []
    await library.shelf.write(id, offset, Buffer.isBuffer(source) ? [source] : source)
    return context.json({ part })
  })

  api.put('/v1/documents/:did', async (context) => {
    requirePublisher(context.env)
    const { contentHash } = await bodyOf(context.env, completion)
    return context.json(await listingOf(await library.publish(await idIn(context.req.param('did')), contentHash)))
  })

  api.get('/v1/documents/:did', async (context) =>
    context.json(await listingOf(await library.get(await idIn(context.req.param('did'))))),
  )

  api.get('/v1/documents/:did/key', async (context) => {
    const { document } = await admitted(context.env, context.req.param('did'))
    return context.json({ did: didOf(document.id), key: library.keyOf(document).toString('hex') })
  })

  api.get('/v1/documents/:did/content', async (context) => {
    const { request, reply } = context.env
    const { id, size } = (await admitted(context.env, context.req.param('did'))).document
    const length = sealedSize(size)
    if ((await library.shelf.sizeOf(id)) !== length) throw unavailable(id, 'The seller must restore its file.')
    const headers = {
      'content-type': 'application/octet-stream',
      'content-length': `${length}`,
      'cache-control': 'no-store',
    }
    reply.head(200, counter.cors.allow(request.headers, headers))
    for await (const bytes of request.method === 'HEAD' ? [] : library.shelf.read(id)) {
      if (reply.gone) break
      await reply.write(bytes)
    }
    await reply.end()
    return answered()
  })
}

function idIn(did: string): Promise<Hex> {
  return refusing('The path', () => parseDid(did))
}

async function refusing<T>(what: string, read: () => T | Promise<T>): Promise<T> {
  try {
    return await read()
  } catch (error) {
    if (!(error instanceof InputError)) throw error
    throw new Problem(400, 'malformed_request', `${what} cannot be used: ${error.message}.`)
  }
}
