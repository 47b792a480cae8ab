import { once } from 'node:events'
import { open, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { type Context, Hono, type MiddlewareHandler } from 'hono'
import { z } from 'zod'
import { InputError, Problem } from '../index.js'
import { paymentOf } from '../transports/middleware/hono.js'
import { checkFile, countFile, type FileCount, type FileOrder } from './check-file.js'
import { CONTENT_TYPES, type OutputFormat } from './files/index.js'
import { type Kind, longestWait } from './operations.js'
import { adminCredential, type Env, type FileJob, read, type Shop } from './shop.js'
import { receiveFile } from './upload.js'

const querySchema = z
  .object({
    column: z.string().max(500).optional(),
    format: z
      .string()
      .toLowerCase()
      .pipe(z.enum(['csv', 'xlsx']))
      .default('csv'),
    async_mode: z.stringbool().default(false),
    follow_redirects: z.stringbool().default(true),
    skip_obvious: z.stringbool().default(true),
    webhook_url: z
      .url({ protocol: /^https?$/ })
      .max(2048)
      .optional(),
  })
  .refine((query) => query.async_mode || !query.webhook_url, {
    path: ['webhook_url'],
    message: 'it takes async_mode=true',
  })

interface Upload {
  readonly folder: string
  readonly file: string
  readonly digest: string
  readonly count: FileCount
  readonly order: Omit<FileJob, 'rows'>
}

const mostUnpaid = 4
const mostCounts = 1000

/** `POST /validate/emails/file` and `/validate/urls/file`. */
export function fileRoutes(shop: Shop): Hono<Env> {
  const { checker, jobs } = shop
  const folders = new WeakMap<object, string>()
  const uploads = new WeakMap<object, Upload>()
  /** A purchase sends its file three times, and it is counted once. */
  const counts = new Map<string, FileCount>()
  let unpaid = 0

  /** Bounds the reading that nobody pays for, since a small file can take much time and memory. */
  async function forFree<T>(work: () => Promise<T>): Promise<T> {
    if (unpaid >= mostUnpaid) {
      throw new Problem(503, 'busy', 'Too many files are being read. Nothing was charged: retry.', { retryAfter: 5 })
    }
    unpaid++
    return work().finally(() => unpaid--)
  }

  async function count(file: string, digest: string, order: FileOrder, skipObvious: boolean): Promise<FileCount> {
    const name = JSON.stringify([digest, order.kind, order.column, skipObvious])
    const known = counts.get(name)
    if (known) return known
    const found = await forFree(() => countFile(file, order, skipObvious))
    if (counts.size >= mostCounts) counts.clear()
    counts.set(name, found)
    return found
  }

  async function receive(kind: Kind, context: Context<Env>): Promise<number> {
    const query = read(querySchema, context.req.query())
    const { column, format, follow_redirects: followRedirects, webhook_url: webhookUrl } = query
    if (webhookUrl) await checker.assertPublicUrl(webhookUrl).catch(refuseWebhook)
    const order = { kind, column: column || undefined, format, followRedirects, webhookUrl }
    const folder = await jobs.scratch()
    folders.set(context, folder)
    const file = join(folder, 'upload')
    const digest = await receiveFile(context.env.incoming, file)
    const upload = { folder, file, digest, order, count: await count(file, digest, order, query.skip_obvious) }
    uploads.set(context, upload)
    return upload.count.billable
  }

  function uploadOf(context: object): Upload {
    const upload = uploads.get(context)
    if (!upload) throw new TypeError('The file has not been received.')
    return upload
  }

  /** A result that is still being sent is open, and so outlives its folder. */
  const tidy: MiddlewareHandler<Env> = async (context, next) => {
    const closed = once(context.env.outgoing, 'close').catch(() => {})
    await next()
    const folder = folders.get(context)
    if (folder) void closed.then(() => rm(folder, { recursive: true, force: true, maxRetries: 2 })).catch(() => {})
  }

  async function answer(context: Context<Env>): Promise<Response> {
    const { folder, file, order, count } = uploadOf(context)
    if (!read(querySchema, context.req.query()).async_mode) {
      const output = join(folder, 'result')
      const check = () => checkFile(checker, order, { input: file, output, signal: context.var.signal })
      await (paymentOf(context).free && !shop.isAdmin(context) ? forFree(check) : check())
      return download(output, order.format)
    }
    const credential = shop.isAdmin(context) ? adminCredential : undefined
    const { id, secret } = await jobs.submit(paymentOf(context), {
      data: { ...order, rows: count.rows },
      file,
      credential,
    })
    const urls = { status_url: `/jobs/${id}?secret=${secret}`, result_url: `/jobs/${id}/result?secret=${secret}` }
    return context.json({ job_id: id, status: 'pending', job_secret: secret, ...urls }, 202, {
      'cache-control': 'no-store',
    })
  }

  const app = new Hono<Env>()
  for (const kind of ['email', 'url'] as const) {
    const paid = shop.sell({
      description: `Checks the ${kind}s in a CSV, TSV, TXT, XLSX or XLS file`,
      perMinute: 10,
      timeout: longestWait,
      quantity: (context) => receive(kind, context),
      digest: (context) => uploadOf(context).digest,
      quote(context) {
        const { column, rows } = uploadOf(context).count
        return { row_count: rows, column }
      },
    })
    app.post(`/validate/${kind}s/file`, tidy, paid, answer)
  }
  return app
}

export async function download(path: string, format: OutputFormat): Promise<Response> {
  const file = await open(path)
  const headers = {
    'content-type': CONTENT_TYPES[format],
    'content-length': String((await file.stat()).size),
    'content-disposition': `attachment; filename="results.${format}"`,
    'cache-control': 'no-store',
  }
  return new Response(Readable.toWeb(file.createReadStream()) as ReadableStream, { headers })
}

function refuseWebhook(error: unknown): never {
  if (!(error instanceof InputError)) throw error
  throw new Problem(422, 'invalid_request', `webhook_url: ${error.message}. Give a public URL.`, {
    field: 'webhook_url',
  })
}
