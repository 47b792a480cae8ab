import { setMaxListeners } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Ledger } from '../../src/ledger/ledger.js'
import { audit } from '../../src/operations/audit.js'
import { pause } from '../../src/values/clock.js'
import { silentLog } from '../support/exchange.js'
import { Buyers } from './buyers.js'
import { Saboteur } from './havoc.js'
import { judge, readCharges } from './judge.js'
import { planRun, type Size, seeded } from './plan.js'
import { copyBuild, type Safeguard } from './safeguards.js'
import { startWorld, type World } from './world.js'

export interface RunOptions extends Size {
  readonly without?: Safeguard | undefined
  /** Ends the load early. What is unfinished then is a finding. */
  readonly signal?: AbortSignal
  readonly onKill?: (kills: number, calls: number) => void
}

export type Report = Awaited<ReturnType<typeof runFaults>>

const mostBuyers = 64
/** The run gives up when no step has been taken, and no call has ended, for this long. */
const longestStall = 45_000

/** Runs the plan of a seed, and judges it. `logs` is the gateways' folder, which is kept if there is a finding. */
export async function runFaults(options: RunOptions) {
  const began = performance.now()
  const folder = mkdtempSync(join(tmpdir(), 'scrip-faults-'))
  const started: { stop(): Promise<void> }[] = []
  let keep = false
  try {
    const world = await startWorld({ ...options, folder, main: copyBuild(folder, options.without) }, started)
    keep = true
    const { testimonies, harm, stepsLeft } = await drive(world, options)
    const charges = await readCharges(world.chain, world.payTo)
    const books = await audit(world.config)
    const { runs } = world.service
    const findings = judge({ testimonies, stepsLeft, charges, runs, audit: books, crashes: world.fleet.crashes })
    const counts = {
      calls: testimonies.length,
      voucherCalls: testimonies.filter(({ byVoucher }) => byVoucher).length,
      answered: testimonies.filter(({ answer }) => answer).length,
      failedUpstream: testimonies.filter(({ failed }) => failed).length,
      retries: testimonies.reduce((sum, { tries }) => sum + Math.max(0, tries.length - 1), 0),
      workedAgain: [...runs.values()].filter(({ length }) => length > 1).length,
      payments: charges.length,
      transactions: new Set(charges.map(({ transaction }) => transaction)).size,
      ...harm,
      listedAsOwed: books.owed.length,
      seconds: Math.round((performance.now() - began) / 1000),
    }
    keep = findings.length > 0
    return { counts, findings, logs: keep ? folder : undefined }
  } finally {
    for (const part of started.reverse()) await part.stop()
    if (!keep) rmSync(folder, { recursive: true, force: true })
  }
}

async function drive(world: World, options: RunOptions) {
  const { fleet } = world
  const ending = new AbortController()
  const { signal } = ending
  setMaxListeners(0, signal)
  const end = () => ending.abort()
  const timeLimit = setTimeout(end, Math.min(2 ** 31 - 1, 90_000 + 10_000 * options.kills + 100 * options.payments))
  const stall = setTimeout(end, longestStall)
  if (options.signal?.aborted) end()
  options.signal?.addEventListener('abort', end)
  const until = async (condition: () => boolean | Promise<boolean>, every = 10) => {
    while (!signal.aborted && !(await condition())) await pause(every)
  }

  const buyers = new Buyers({ ...world, random: seeded(`${options.seed}/gateways`), signal })
  const saboteur = new Saboteur(world, signal)
  const running = new Set<Promise<void>>()
  const plan = planRun(options)
  let stepsLeft = plan.length
  try {
    await until(() => fleet.up.length === world.gateways)
    for (const step of plan) {
      // The plan waits for restarts, or most calls would begin while few gateways are there to be killed.
      await until(() => fleet.up.length >= Math.max(1, world.gateways - 1) && running.size < mostBuyers)
      if (signal.aborted) break
      if ('route' in step) {
        const task: Promise<void> = buyers.buy(step).finally(() => {
          running.delete(task)
          stall.refresh()
        })
        running.add(task)
        await pause(2)
      } else {
        await saboteur.inflict(step, () => running.size > 0)
        if (step.is === 'kill') options.onKill?.(saboteur.counts.kills, buyers.testimonies.length)
      }
      if (signal.aborted) break
      stepsLeft--
      stall.refresh()
    }
    await Promise.all(running)
    saboteur.repair()
    await until(() => fleet.up.length > 0)
    await whileLedgerIsBusy(world, until)
    await buyers.countCredits()
    return { testimonies: buyers.testimonies, harm: saboteur.counts, stepsLeft }
  } finally {
    for (const timer of [timeLimit, stall]) clearTimeout(timer)
    end()
    saboteur.repair()
    await buyers.close()
  }
}

/** The ledger only says when to judge: once nothing more can reach the chain. */
async function whileLedgerIsBusy({ config }: World, until: (idle: () => Promise<boolean>, every: number) => unknown) {
  const ledger = await Ledger.open({ ...config, role: 'tool', now: Date.now, log: silentLog })
  const open = 'SELECT id FROM holds UNION ALL SELECT id FROM payments WHERE block IS NULL'
  try {
    await until(async () => (await ledger.store.read(open)).length === 0, 100)
  } finally {
    await ledger.close()
  }
}
