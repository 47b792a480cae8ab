import { changeAgent, registerAgent, registerPlan } from '../../exchange/market/register.js'
import { AgentGateway, agentsPath } from '../../transports/gateway/agents.js'
import type { Visit } from '../../transports/http/counter.js'
import { readIdempotencyKey } from '../../transports/http/credentials.js'
import { type Api, type ApiParts, answered } from '../api.js'
import { router } from '../route.js'
import { Directory } from './directory.js'
import { keyRoutes } from './key-routes.js'
import { orderRoutes } from './order-routes.js'
import { specs } from './specs.js'
import { agentView, planView } from './views.js'

/** Accounts, plans, agents, orders and access tokens, and the gateway to the agents. */
export async function marketRoutes(api: Api, parts: ApiParts): Promise<void> {
  const { exchange, counter } = parts
  const directory = new Directory(exchange)
  const route = router(api, parts)
  keyRoutes(api, parts)
  orderRoutes(api, parts)

  route(specs.registerPlan, async ({ principal, body, visit }) =>
    planView(exchange.config, await registerPlan(exchange, principal, withNonce(body, visit))),
  )
  route(specs.searchPlans, ({ query }) => directory.plans(query))
  route(specs.getPlan, ({ param }) => directory.plan(param('id')))
  route(specs.planAgents, ({ param, query }) => directory.agentsOf(param('id'), query))

  route(specs.registerAgent, async ({ principal, body, visit }) =>
    agentView(await registerAgent(exchange, principal, withNonce(body, visit))),
  )
  route(specs.searchAgents, ({ query }) => directory.agents(query))
  route(specs.getAgent, ({ param }) => directory.agent(param('id')))
  route(specs.agentPlans, ({ param, query }) => directory.plansOf(param('id'), query))
  route(specs.changeAgent, async ({ principal, param, body }) =>
    agentView(await changeAgent(exchange, principal, param('id'), body)),
  )
  for (const step of ['addPlan', 'removePlan'] as const) {
    route(specs[step], async ({ principal, param }) =>
      agentView(await changeAgent(exchange, principal, param('id'), { [step]: param('planId') })),
    )
  }

  const gateway = new AgentGateway(exchange, counter)
  api.all(`${agentsPath.slice('/scrip'.length)}/:id/*`, async ({ env }) => {
    await gateway.handle(env)
    return answered()
  })
}

function withNonce<Body extends { nonce?: string | undefined }>(body: Body, { request }: Visit): Body {
  return { ...body, nonce: body.nonce ?? readIdempotencyKey(request.headers) }
}
