import { randomUUID } from 'node:crypto'
import type { Address } from 'viem'
import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import type { TestExchange } from './exchange.js'

export const newAddress = () => privateKeyToAddress(generatePrivateKey())

export const newAdminToken = () => ({ SCRIP_ADMIN_TOKEN: randomUUID() })

/** A client of the market's routes. Its requests go to the exchange's nodes in turn. */
export function marketOf({ urls, upstream }: TestExchange, adminToken: string) {
  let turn = 0
  const origin = () => urls[turn++ % urls.length]

  async function ask(key: string | undefined, route: string, body?: object, headers: Record<string, string> = {}) {
    const [method = '', path = ''] = route.split(' ')
    const response = await fetch(origin() + (path.startsWith('/') ? path : `/scrip/v1/${path}`), {
      method,
      headers: { ...(key && { authorization: `Bearer ${key}` }), ...headers },
      body: body ? JSON.stringify(body) : null,
    })
    return { status: response.status, headers: response.headers, json: JSON.parse(await response.text()) }
  }

  async function member(role: 'builder' | 'buyer', account: Address = newAddress()) {
    const { key, id }: { key: string; id: string } = (await ask(adminToken, 'POST keys', { role, account })).json
    const own = (route: string, body?: object, headers?: Record<string, string>) => ask(key, route, body, headers)
    return {
      ...{ key, id, account, ask: own },
      token: async (planId: string, more: object = {}): Promise<string> =>
        (await own('POST access-tokens', { planId, ...more })).json.accessToken,
      credits: async (planId: string) => (await own(`GET plans/${planId}/balance`)).json.credits,
    }
  }

  /** A new builder's agent in front of the upstream, with a plan of 10 credits at 4 a call. */
  async function shop(terms: (builder: Address) => object = () => ({}), api: object = {}) {
    const builder = await member('builder')
    const usual = { price: { kind: 'free' }, credits: '10', perRequest: { min: '4', max: '4' } }
    const { json, status } = await builder.ask('POST agents', {
      metadata: { name: 'Tasks' },
      api: { endpoints: [{ method: 'POST', url: `${upstream.url}/tasks/:id` }], ...api },
      plan: { metadata: { name: 'Ten' }, ...usual, ...terms(builder.account) },
    })
    if (status !== 201) throw new Error(json.detail)
    const { id: agentId, plans, gateway }: { id: string; plans: [string]; gateway: string } = json
    const call = (token: string) => ask(undefined, `POST ${gateway}/tasks/1`, {}, { 'payment-signature': token })
    return { builder, agentId, planId: plans[0], gateway, call }
  }

  return { ask, member, shop }
}
