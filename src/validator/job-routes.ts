import { type Context, Hono } from 'hono'
import { type Job, Problem } from '../index.js'
import { paymentOf } from '../transports/middleware/hono.js'
import { download } from './file-routes.js'
import { adminCredential, type Env, type FileJob, type Shop } from './shop.js'

/** `GET /jobs/:id` and its result, for the job's buyer. */
export function jobRoutes(shop: Shop): Hono<Env> {
  async function jobOf(context: Context<Env>): Promise<Job<FileJob>> {
    const id = context.req.param('id') ?? ''
    const secret = context.req.header('x-job-secret') ?? context.req.query('secret')
    if (secret || shop.isAdmin(context)) {
      return found(await shop.jobs.find(id, secret ? { secret } : { credential: adminCredential }))
    }
    const { challenge, ...asker } = await paymentOf(context).identify()
    if (asker.account || asker.credential) return found(await shop.jobs.find(id, asker))
    const detail =
      'Send the job_secret in X-Job-Secret, or the key or X-Payment-Proof that paid, or sign the challenge as the payer.'
    throw new Problem(401, 'proof_required', detail, { challenge })
  }

  const free = shop.sell({ perMinute: 600 })
  return new Hono<Env>()
    .get('/jobs/:id', free, async (context) => {
      const job = await jobOf(context)
      const finished = job.finishedAt === undefined ? null : job.finishedAt / 1000
      const rows = { rows_done: job.progress, row_count: job.data.rows }
      const status = { ...summaryOf(job), ...rows, finished_at: finished, refund: job.refund ?? null }
      return context.json(status, 200, { 'cache-control': 'no-store' })
    })
    .get('/jobs/:id/result', free, async (context) => {
      const { status, error, output, data } = await jobOf(context)
      if (status === 'failed') throw new Problem(409, 'job_failed', `The job has no result. ${error}`)
      if (output) return download(output, data.format)
      throw new Problem(409, 'job_not_done', `The job is ${status}. Ask again once it is done.`, { retryAfter: 1 })
    })
}

export function summaryOf({ id, status, error }: Job<unknown>) {
  return { job_id: id, status, error: error ?? null }
}

function found<Found>(job: Found | undefined): Found {
  if (job) return job
  throw new Problem(404, 'job_not_found', 'You have no such job. A job is kept for an hour after it ends.')
}
