import { z } from 'zod'
import { grantCredits } from '../../exchange/market/orders.js'
import { changeAgent, registerAgent, registerPlan } from '../../exchange/market/register.js'
import { findPlan, planNotFound } from '../../exchange/market/terms.js'
import type { Visit } from '../../transports/http/counter.js'
import { toAddress } from '../../values/address.js'
import type { Api, ApiParts } from '../api.js'
import { readJson } from '../json-body.js'
import { Directory } from '../market/directory.js'
import { agentChange, agentRequest, grantRequest, planRequest, searchQuery } from '../market/schemas.js'
import { principalOf } from '../principal.js'
import { asOwn, builderOf } from './requests.js'
import { agentTerms, count, planTerms } from './terms.js'
import { agentOf, done, planOf } from './views.js'

const anything = z.record(z.string(), z.unknown())
const nonce = z.union([z.string(), z.number().transform(String)]).optional()
const gift = z.object({ planId: z.string(), creditsReceiver: z.string() })

const gifts = {
  mint: gift.extend({ amount: count }).transform((asked) => ({ ...asked, seconds: 0n })),
  mintExpirable: gift
    .extend({ creditsAmount: count, creditsDuration: count.default(0n) })
    .transform((asked) => ({ ...asked, amount: asked.creditsAmount, seconds: asked.creditsDuration })),
}

/** Plans and agents. */
export function registryRoutes(api: Api, parts: ApiParts): void {
  const { exchange } = parts
  const directory = new Directory(exchange)
  const read = async (visit: Visit) => [await builderOf(visit, parts), await readJson(visit, anything)] as const

  api.post('/plans', async ({ env, json }) => {
    const [by, body] = await read(env)
    const asked = asOwn(planRequest, { ...asOwn(planTerms, body), nonce: asOwn(nonce, body.nonce) })
    return json({ ...done(), planId: (await registerPlan(exchange, by, asked)).id }, 201)
  })
  api.get('/plans', async ({ env, req, json }) => {
    const { account } = await principalOf(env, parts)
    return json(plansPage(await directory.plans(searchOf(req.query(), account))))
  })
  api.get('/plans/:id', async ({ req, json }) => json(planOf(await directory.plan(req.param('id')))))
  api.get('/plans/:id/agents', async ({ req, json }) =>
    json(agentsPage(await directory.agentsOf(req.param('id'), searchOf(req.query())))),
  )
  for (const [name, schema] of Object.entries(gifts)) {
    api.post(`/plans/${name}`, async ({ env, json }) => {
      const [by, body] = await read(env)
      const { planId, creditsReceiver, amount, seconds } = asOwn(schema, body)
      const plan = await findPlan(exchange, planId)
      if (!plan) throw planNotFound()
      const { holder, credits, duration } = asOwn(grantRequest, {
        holder: creditsReceiver,
        credits: plan.terms.credits && String(amount),
        duration: Number(seconds) || undefined,
      })
      const terms = {
        credits: credits === undefined ? undefined : BigInt(credits),
        duration: duration && duration * 1000,
      }
      await grantCredits(exchange, by, plan, { holder: toAddress(holder), ...terms })
      return json(done())
    })
  }

  api.post('/agents', async ({ env, json }) => {
    const [by, body] = await read(env)
    const asked = asOwn(agentRequest, { ...asOwn(agentTerms, body), plans: body.plans })
    return json(done('', { agentId: (await registerAgent(exchange, by, asked)).id }), 201)
  })
  api.post('/agents/plans', async ({ env, json }) => {
    const [by, body] = await read(env)
    const { agent, plan } = asOwn(z.object({ agent: agentTerms, plan: planTerms }), body)
    const { id, terms } = await registerAgent(exchange, by, asOwn(agentRequest, { ...agent, plan }))
    return json(done('', { agentId: id, planId: terms.plans.at(-1) }), 201)
  })
  api.get('/agents', async ({ env, req, json }) => {
    const { account } = await principalOf(env, parts)
    return json(agentsPage(await directory.agents(searchOf(req.query(), account))))
  })
  api.get('/agents/:id', async ({ req, json }) => json(agentOf(await directory.agent(req.param('id')))))
  api.get('/agents/:id/plans', async ({ req, json }) =>
    json(plansPage(await directory.plansOf(req.param('id'), searchOf(req.query())))),
  )
  api.put('/agents/:id', async ({ env, req, json }) => {
    const [by, body] = await read(env)
    await changeAgent(exchange, by, req.param('id'), asOwn(agentChange, asOwn(agentTerms, body)))
    return json(done())
  })
  api.on(['POST', 'DELETE'], '/agents/:id/plan/:planId', async ({ env, req, json }) => {
    const change = { [req.method === 'POST' ? 'addPlan' : 'removePlan']: req.param('planId') }
    await changeAgent(exchange, await builderOf(env, parts), req.param('id'), change)
    return json(done())
  })
}

/** The size of a page has two names on this wire. */
function searchOf({ page, offset, pageSize = offset, sortOrder }: Partial<Record<string, string>>, owner?: string) {
  return asOwn(searchQuery, { page, pageSize, owner, order: sortOrder === 'asc' ? 'oldest' : 'newest' })
}

function plansPage({ plans, total, page, pageSize }: Awaited<ReturnType<Directory['plans']>>) {
  return { total, page, offset: pageSize, plans: plans.map(planOf) }
}

function agentsPage({ agents, total, page, pageSize }: Awaited<ReturnType<Directory['agents']>>) {
  return { total, page, offset: pageSize, agents: agents.map(agentOf) }
}
