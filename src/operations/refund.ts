import { type Action, logged } from '../ledger/actions.js'
import { pause } from '../values/clock.js'
import { isId } from '../values/id.js'
import { InputError, Problem } from '../values/problem.js'
import { inParallel } from './in-parallel.js'
import { Cashier, type Refund } from './refund/cashier.js'
import type { RefundKeys } from './refund/till.js'
import { type Settings, type Tool, type ToolOptions, withTool } from './tool.js'

export type { Refund, RefundKeys }

export interface RefundOptions extends ToolOptions {
  /** Called only when money has to move: credits take no key. */
  readonly keys: () => RefundKeys
  /** Who runs it. With this, it is logged as a management action. */
  readonly actor?: string | undefined
}

interface Unrefunded {
  readonly id: string
  readonly code: string
  readonly detail: string
}

export interface OwedReport {
  readonly refunds: readonly Refund[]
  /** Too recent, in flight, or collected by a retry meanwhile. */
  readonly left: readonly Unrefunded[]
  readonly failed: readonly Unrefunded[]
}

const mostAtOnce = 8
const hour = 3_600_000
/** A hold outlasts its answer by a moment. */
const holdLinger = 2000
const longestReplay = 60_000
const leftAlone = new Set(['too_recent', 'charge_in_flight', 'charge_collected'])

/** Gives back what a charge took, in full and once. `target` is its id, or a transaction that holds only its payment. */
export function refund(config: Settings, target: string, options: RefundOptions): Promise<Refund> {
  const name = target.trim().toLowerCase()
  // What is not an id may be a private key, pasted in the wrong place.
  const action = { action: 'refund', subject: isId(name) ? name : undefined, request: {} }
  return withCashier(config, options, { ...action, describe: describeRefund }, (cashier) => refundNamed(cashier, name))
}

/** As `refund`, on a ledger that is open already. */
export function refundWith(tool: Tool, charge: string, keys: () => RefundKeys): Promise<Refund> {
  const cashier = new Cashier(tool, keys)
  return refundNamed(cashier, charge).finally(() => cashier.close())
}

export function describeRefund({ id, outcome, amount, unit }: Refund): string {
  return `${id} ${outcome}: ${amount} ${unit}`
}

async function refundNamed(cashier: Cashier, name: string): Promise<Refund> {
  const { charges } = cashier
  const id = await chargeNamed(cashier, name)
  const end = performance.now() + holdLinger
  while ((await charges.isInFlight(id)) && performance.now() < end) await pause(20)
  const attempt = (await charges.attemptsOf([id])).get(id)
  return (await cashier.plan({ id, attempt, ifOwed: false })).carryOut()
}

/** Refunds every charge that has been owed for `olderThan` milliseconds, and finishes the refunds that have begun. */
export function refundOwed(
  config: Settings,
  { olderThan = hour, ...options }: RefundOptions & { readonly olderThan?: number | undefined },
): Promise<OwedReport> {
  const describe = ({ refunds, left, failed }: OwedReport) =>
    `${refunds.length} done, ${left.length} left, ${failed.length} failed`
  const action = { action: 'refundOwed', request: { olderThan }, describe }
  return withCashier(config, options, action, async (cashier, { now }): Promise<OwedReport> => {
    const unrefunded: Unrefunded[] = []
    /** One charge's refusal stops no other. */
    async function each<Item extends { id: string }, Next>(items: Item[], step: (item: Item) => Promise<Next>) {
      const results = await inParallel(mostAtOnce, items, async (item) => {
        try {
          return [await step(item)]
        } catch (error) {
          if (!(error instanceof Problem || error instanceof InputError)) throw error
          unrefunded.push({
            id: item.id,
            code: error instanceof Problem ? error.code : 'bad_input',
            detail: error.message,
          })
          return []
        }
      })
      return results.flat()
    }

    const outstanding = await cashier.charges.outstanding()
    const attempts = await cashier.charges.attemptsOf(outstanding.map(({ id }) => id))
    const plans = await each(outstanding, async ({ id, since }) => {
      if (olderThan > 0 && since > now() - olderThan) {
        throw new Problem(409, 'too_recent', `${id} has been owed only since ${new Date(since).toISOString()}.`)
      }
      return { id, ...(await cashier.plan({ id, attempt: attempts.get(id), ifOwed: true })) }
    })
    // A retry that replays a stored answer writes nothing until the answer has left. So the answers go first, and
    // a retry that had already read one has a lease's time to strike its charge from the list.
    const ready = await each(plans, async (plan) => {
      if (plan.ends?.attempt) await cashier.refunds.withdrawAnswer(plan.ends)
      return plan
    })
    if (ready.some(({ ends }) => ends?.attempt)) await pause(Math.min(config.lease, longestReplay))
    const refunds = await each(ready, (plan) => plan.carryOut())
    const left = unrefunded.filter(({ code }) => leftAlone.has(code))
    return { refunds, left, failed: unrefunded.filter(({ code }) => !leftAlone.has(code)) }
  })
}

function withCashier<T>(
  config: Settings,
  options: RefundOptions,
  { describe, ...action }: Omit<Action, 'actor'> & { describe(result: T): string },
  work: (cashier: Cashier, tool: Tool) => Promise<T>,
) {
  return withTool(config, options, (tool) => {
    const cashier = new Cashier(tool, options.keys)
    const run = () => work(cashier, tool).finally(() => cashier.close())
    const { actor } = options
    return actor === undefined ? run() : logged(tool.ledger.store, { ...action, actor }, run, describe)
  })
}

/** No message repeats a hash that the ledger does not know: it may be a private key, pasted in the wrong place. */
async function chargeNamed({ charges }: Cashier, target: string): Promise<string> {
  if (isId(target)) return target
  if (!/^0x[\da-f]{64}$/.test(target)) {
    throw new InputError("Name the charge by its Scrip-Receipt, which starts with chg_, or by its transaction's hash.")
  }
  const [id, ...others] = await charges.paidIn(target)
  if (id === undefined) throw new InputError('The ledger has no payment in that transaction. Check the hash.')
  if (others.length === 0) return id
  throw new InputError(`${target} holds ${others.length + 1} payments. Name one of them: ${[id, ...others].join(', ')}`)
}
