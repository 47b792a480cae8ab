import { addEndpoint, dropEndpoint } from '../../exchange/webhooks/endpoints.js'
import { equal, sift } from '../../ledger/reports/pages.js'
import {
  type Attempt,
  type Delivery,
  type Endpoint,
  endpointsIn,
  findDelivery,
  requeue,
  topicOf,
} from '../../ledger/webhooks.js'
import { Problem } from '../../values/problem.js'
import { idIn, iso, isoOrNull, type Office } from './office.js'
import { specs } from './specs.js'

export function webhookRoutes(office: Office): void {
  const { route, exchange, read } = office

  async function deliveryView({ id, webhook, type, state, body, attempts, created_at }: Delivery) {
    const text = 'SELECT due_at FROM outbox WHERE topic = ? AND subject = ?'
    const [job] = state === 'pending' ? await read<{ due_at: number }>(text, [topicOf(webhook), id]) : []
    return {
      ...{ id, webhook, type, state, body, createdAt: iso(created_at) },
      nextAttemptAt: isoOrNull(job && Math.max(job.due_at, exchange.now())),
      attempts: (JSON.parse(attempts) as Attempt[]).map((attempt) => ({ ...attempt, at: iso(attempt.at) })),
    }
  }

  async function deliveryNamed(id: string): Promise<Delivery> {
    const delivery = await findDelivery(read, id)
    if (delivery) return delivery
    throw new Problem(404, 'delivery_not_found', 'There is no such delivery. They are kept for 30 days.')
  }

  route(specs.webhooks, async () => ({ webhooks: (await endpointsIn(read)).map(endpointView) }))

  route(specs.createWebhook, async (asked) => {
    const { endpoint, secret } = await office.act(
      'createWebhook',
      asked,
      ({ id }) => addEndpoint(exchange, id('whk'), asked.body),
      (made) => made.endpoint.id,
    )
    exchange.reporter.start()
    exchange.webhooks.start()
    return { ...endpointView(endpoint), secret }
  })

  route(specs.removeWebhook, async (asked) =>
    endpointView(await office.act('removeWebhook', asked, () => dropEndpoint(exchange, idIn(asked)))),
  )

  route(specs.deliveries, async ({ query }) => {
    const filter = { indexed: equal('webhook', query.webhook), others: equal('state', query.state) }
    const { rows, next } = await sift<Delivery>(read, 'webhook_deliveries', filter, query)
    return { deliveries: await Promise.all(rows.map(deliveryView)), next }
  })

  route(specs.resend, async (asked) => {
    await office.act('resend', asked, async ({ id, done }) => {
      const delivery = await deliveryNamed(idIn(asked))
      if (done) return
      if (!(await endpointsIn(read)).some((endpoint) => endpoint.id === delivery.webhook)) {
        throw new Problem(409, 'webhook_removed', 'Its endpoint has been removed, so there is nowhere to send it.')
      }
      await exchange.ledger.store.commits.write([topicOf(delivery.webhook)], (sql) => requeue(sql, delivery, id('act')))
    })
    return deliveryView(await deliveryNamed(idIn(asked)))
  })
}

function endpointView({ id, source, url, events, lowCredits, createdAt }: Endpoint) {
  return { id, source, url, events: [...events], lowCredits, createdAt: iso(createdAt) }
}
