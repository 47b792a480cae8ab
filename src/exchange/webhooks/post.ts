import { createHmac } from 'node:crypto'
import type { Attempt, Delivery } from '../../ledger/webhooks.js'
import { type GuardOptions, guardedConnector } from '../../values/address-guard.js'
import { within } from '../../values/clock.js'
import { messageOf } from '../../values/problem.js'
import { Agent, request } from '../../values/undici.js'

const answerTime = 10_000
const mostRead = 16 * 1024

/** Posts deliveries, signed as Standard Webhooks has it. It follows no redirect, and keeps nothing of an answer. */
export function poster(guard: GuardOptions) {
  const dispatcher = new Agent({ connect: guardedConnector(guard) })

  async function send(url: string, secret: string, { id, body }: Delivery, at: number): Promise<number> {
    const timestamp = String(Math.floor(at / 1000))
    const key = Buffer.from(secret.slice('whsec_'.length), 'base64')
    const signature = createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64')
    const headers = {
      ...{ 'content-type': 'application/json', 'user-agent': 'Scrip' },
      ...{ 'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': `v1,${signature}` },
    }
    const signal = AbortSignal.timeout(answerTime)
    const answer = await request(url, { method: 'POST', headers, body, dispatcher, signal })
    answer.body.dump({ limit: mostRead }).catch(() => {})
    return answer.statusCode
  }

  return {
    async post(...given: Parameters<typeof send>): Promise<Pick<Attempt, 'status' | 'error'>> {
      try {
        // The signal does not end a name's look-up.
        const status = await within(answerTime, send(...given))
        if (status === undefined) return { status: null, error: `no answer within ${answerTime / 1000} s` }
        return { status, error: status >= 200 && status < 300 ? null : `answered ${status}` }
      } catch (error) {
        return { status: null, error: messageOf(error).slice(0, 200) }
      }
    },
    close: () => dispatcher.destroy(),
  }
}
