import { createHmac, timingSafeEqual } from 'node:crypto'
import { dirname, resolve } from 'node:path'
import { holdExpired } from '../../ledger/holds.js'
import { JobBook, type NewJob } from '../../ledger/jobs.js'
import { InputError } from '../../values/problem.js'
import { isJobId, JobFolder } from './folder.js'
import { type JobOptions, type Jobs, jobOf } from './job.js'
import type { JobParts } from './steps.js'
import { JobWorker } from './worker.js'

/** What a job keeps of the call that bought it. */
export type Purchase = Pick<NewJob, 'charge' | 'attempt' | 'account' | 'credential'>

interface Shop extends Pick<JobParts<unknown>, 'exchange' | 'repay'> {
  /** The call in flight whose charge this will be. `onCharged` is called once it is. */
  purchase(charge: string, onCharged: () => void): Purchase | undefined
}

const gift: Purchase = { charge: null, attempt: null, account: null, credential: null }

export function openJobs<Data>({ exchange, repay, purchase }: Shop, options: JobOptions<Data>): Jobs<Data> {
  const { queue, work, notify, keep = 3_600_000, concurrency = 2 } = options
  if (!/^[\w-]{1,64}$/.test(queue ?? '')) {
    throw new InputError(`jobs: queue is ${JSON.stringify(queue)}. Give a name such as reports.`)
  }
  for (const [name, value] of Object.entries({ keep, concurrency })) {
    if (!Number.isSafeInteger(value) || value < 1) throw new InputError(`jobs: ${name} is ${value}. Give 1 or more.`)
  }
  const book = new JobBook(exchange.ledger.store, queue)
  const folder = new JobFolder(resolve(options.folder ?? resolve(dirname(exchange.config.documents), 'jobs'), queue))
  const worker = new JobWorker({ exchange, book, folder, keep, repay, work, notify }, concurrency)
  const key = exchange.seal.derive('jobs')
  const secretOf = (id: string) => createHmac('sha256', key).update(id).digest('base64url')

  return {
    scratch: async () => folder.path(await folder.create()),

    async submit({ charge, free }, { data, file, credential }) {
      if (charge === undefined && !free)
        throw new InputError("jobs: submit takes the call's payment, or { free: true }.")
      const bought = charge === undefined ? gift : purchase(charge, () => worker.wake())
      if (!bought) throw holdExpired()
      const fresh = await folder.create()
      if (file !== undefined) await folder.adopt(fresh, file)
      const reader = credential ?? bought.credential
      const id = await book.add({ ...bought, id: fresh, credential: reader, data: JSON.stringify(data ?? null) })
      if (id !== fresh) await folder.clear(fresh)
      if (charge === undefined) worker.wake()
      return { id, secret: secretOf(id) }
    },

    async find(id, { secret, account, credential }) {
      const kept = isJobId(id) ? await book.get(id) : undefined
      if (!kept || (kept.finished_at !== null && exchange.now() >= kept.finished_at + keep)) return undefined
      const isBuyer = same(secret, secretOf(id)) || same(account, kept.account) || same(credential, kept.credential)
      if (!isBuyer) return undefined
      if (kept.state === 'done' && kept.charge) exchange.ledger.holds.arrived(kept.charge)
      const row = await book.collect(kept)
      return row && jobOf(row, folder)
    },

    close: () => worker.close(),
  }
}

function same(given: string | undefined, kept: string | null): boolean {
  const [one, other] = [Buffer.from(given ?? ''), Buffer.from(kept ?? '')]
  return one.length > 0 && one.length === other.length && timingSafeEqual(one, other)
}
