import { createHmac } from 'node:crypto'
import type { Job } from '../index.js'
import type { Checker } from './checks/index.js'
import { summaryOf } from './job-routes.js'
import type { FileJob } from './shop.js'

/** Tells a job's buyer that it has ended. It throws unless they answer with a 2xx. */
export function webhooks(checker: Checker, secret: string | undefined) {
  return async (job: Job<FileJob>, signal: AbortSignal): Promise<void> => {
    const { webhookUrl } = job.data
    if (!webhookUrl) return
    const body = JSON.stringify(summaryOf(job))
    const headers = {
      'content-type': 'application/json',
      ...(secret && { 'x-signature': `sha256=${createHmac('sha256', secret).update(body).digest('hex')}` }),
    }
    const { status } = await checker.request(webhookUrl, { method: 'POST', headers, body, signal })
    if (status < 200 || status > 299) throw new Error(`The webhook answered ${status}.`)
  }
}
