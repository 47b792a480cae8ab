import { Hono } from 'hono'
import type { NeverminedConfig } from '../../config/nevermined.js'
import type { Visit } from '../../transports/http/counter.js'
import { Problem } from '../../values/problem.js'
import type { Api, ApiParts } from '../api.js'
import { type Listener, listen } from '../listener.js'

/** Serves Nevermined's routes on a port of their own, since its SDK drops any path from the backend's URL. */
export async function listenAsNevermined(config: NeverminedConfig, parts: ApiParts): Promise<Listener> {
  const { exchange, counter } = parts
  const api: Api = new Hono<{ Bindings: Visit }>({ strict: false })
  api.notFound(() => {
    throw new Problem(501, 'not_implemented', 'Scrip does not serve this route of Nevermined.')
  })
  api.onError((error) => {
    throw error
  })

  return listen({ ...exchange.config, listen: config.listen }, async (request, response, refusal) => {
    const visit = counter.visit(request, response)
    const send = (status: number, body: string) => {
      visit.reply.head(status, { 'content-type': 'application/json', 'cache-control': 'no-store' })
      return visit.reply.end(Buffer.from(body))
    }
    try {
      if (refusal) throw refusal
      const answer = await api.fetch(new Request(`http://scrip${request.url}`, { method: request.method }), visit)
      await send(answer.status, await answer.text())
    } catch (error) {
      const { problem } = await counter.decline(visit, error)
      await send(problem.status, JSON.stringify({ message: problem.message, code: problem.code }))
    }
  })
}
