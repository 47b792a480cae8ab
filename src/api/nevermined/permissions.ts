import { randomUUID } from 'node:crypto'
import { Turns } from '../../client/channels/turns.js'
import type { HeaderValues } from '../../exchange/call.js'
import type { Item, Leave, Order, Outlet, Reply } from '../../transports/outlet/outlet.js'
import { problemReply } from '../../transports/outlet/reply.js'
import { pause } from '../../values/clock.js'
import { Problem } from '../../values/problem.js'
import { type Permission, type PermissionRequest, permissionOf } from './permission.js'

export interface VerifyPermissionsResult {
  readonly isValid: boolean
  /** The exchange's code, such as `insufficient_credits`. */
  readonly invalidReason?: string
  readonly invalidMessage?: string
  readonly payer?: string | undefined
  readonly network: string
  /** Names the hold. Settles that carry the same one charge once. */
  readonly agentRequestId?: string
}

export interface SettlePermissionsResult {
  readonly success: boolean
  readonly errorReason?: string
  readonly errorMessage?: string
  readonly payer?: string | undefined
  /** The id of the charge in the exchange's books. It is empty when nothing was charged. */
  readonly transaction: string
  readonly network: string
  readonly creditsRedeemed?: string
  /** Absent on a time plan. */
  readonly remainingBalance?: string | undefined
}

interface Hold {
  readonly id: string
  readonly leave: Leave
  /** Absent when the plan set it. */
  readonly amount: bigint | undefined
  readonly timer: NodeJS.Timeout
}

/** Who verifies and settles. One seller's holds are out of another's reach. */
export interface Seller {
  readonly name: string
  readonly outlet: Outlet
}

/**
 * Verify holds credits at an outlet, and settle captures them. A settle with no hold takes one first, so it cannot
 * overdraw. A hold that nobody settles is released when the service's time is up.
 *
 * `brief` is for a wire whose verify is often left unsettled, and whose settle may reach another node. Each hold
 * then lasts that many milliseconds, and a call that only holds stand in the way of waits for them.
 */
export class Permissions {
  readonly #brief: number | undefined
  /** By seller, service and token, the oldest first. */
  readonly #holds = new Map<string, Set<Hold>>()
  readonly #turns = new Turns()
  readonly #closing = new AbortController()

  constructor(brief?: number) {
    this.#brief = brief
  }

  async verify(seller: Seller, request: PermissionRequest): Promise<VerifyPermissionsResult> {
    const permission = permissionOf(request)
    const { amount, network } = permission
    const [id, scope] = [randomUUID(), scopeOf(seller, permission)]
    const item = { ...permission.item(amount === undefined ? 'plan' : { min: 0n, max: amount }), timeout: this.#brief }
    // Under the id, a brief hold would make a settle at another node wait for it.
    const order = permission.order(this.#brief ? undefined : id)
    const leave = await this.#begin(scope, () => beginAt(seller, permission, item, order))
    if ('answer' in leave) {
      const { code, message } = refusalIn(leave.answer)
      return { isValid: false, invalidReason: code, invalidMessage: message, network }
    }
    const timer = setTimeout(() => drop(this.#take(scope, id)), leave.timeout).unref()
    this.#holds.set(scope, (this.#holds.get(scope) ?? new Set<Hold>()).add({ id, leave, amount, timer }))
    return { isValid: true, payer: leave.payer, network, agentRequestId: id }
  }

  async settle(seller: Seller, request: PermissionRequest): Promise<SettlePermissionsResult> {
    const permission = permissionOf(request)
    const { network } = permission
    const scope = scopeOf(seller, permission)
    // Each settle of a batch is a charge of its own.
    const key = request.batch ? undefined : request.agentRequestId
    let hold = this.#take(scope, request.agentRequestId)
    const amount = permission.amount ?? hold?.amount
    const covered = amount === undefined || amount <= (hold?.amount ?? -1n)
    if (hold && covered && (!key || hold.leave.attempt)) {
      const settled = await capture(hold.leave, amount, network).catch((error) => {
        if (!(error instanceof Problem && error.code === 'hold_expired')) throw error
      })
      if (settled) return settled
      hold = undefined
    }
    const leave = await this.#begin(scope, async () => {
      // In one turn, so that no verify comes between the old hold and the new.
      await drop(hold)
      hold = undefined
      return beginAt(seller, permission, permission.item(amount ?? 'plan'), permission.order(key))
    })
    if (!('answer' in leave)) return capture(leave, amount, network)
    const { status, headers, body } = leave.answer
    if (status < 400) return settlementOf(headers, String(body) || undefined, network)
    const { code, message } = refusalIn(leave.answer)
    return { success: false, errorReason: code, errorMessage: message, transaction: '', network }
  }

  /** Gives a verify's credits back. False when it holds none. */
  async release(agentRequestId: string): Promise<boolean> {
    for (const scope of this.#holds.keys()) {
      const hold = this.#take(scope, agentRequestId)
      if (hold) return drop(hold).then(() => true)
    }
    return false
  }

  /** Ends every wait, and releases every hold. */
  async close(): Promise<void> {
    this.#closing.abort()
    const holds = [...this.#holds].flatMap(([scope, held]) => [...held].map(({ id }) => this.#take(scope, id)))
    await Promise.all(holds.map(drop))
  }

  /** With no id, the oldest. */
  #take(scope: string, id: string | undefined): Hold | undefined {
    const holds = this.#holds.get(scope)
    for (const hold of holds ?? []) {
      if (id !== undefined && hold.id !== id) continue
      clearTimeout(hold.timer)
      holds?.delete(hold)
      if (holds?.size === 0) this.#holds.delete(scope)
      return hold
    }
    return undefined
  }

  async #begin(scope: string, begin: () => ReturnType<Outlet['begin']>): ReturnType<Outlet['begin']> {
    const { signal } = this.#closing
    const end = performance.now() + (this.#brief ? this.#brief + releaseTime : 0)
    for (let wait = 25; ; wait = Math.min(2 * wait, 500)) {
      const last = performance.now() >= end || signal.aborted
      const begun = await this.#turns.take(scope, begin, undefined)
      if (last || !('answer' in begun) || !mayPass(begun.answer)) return begun
      await pause(wait, signal)
    }
  }
}

const releaseTime = 1000

/** A buyer can write any agent into a token, such as one that leaves this path open, so that makes no call free. */
async function beginAt({ outlet }: Seller, { buyersAgent }: Permission, item: Item, order: Order) {
  const begun = await outlet.begin(item, order)
  if ('answer' in begun || begun.payer || !buyersAgent) return begun
  await begun.report({ status: 499 }).catch(() => {})
  const detail = "The token's agent does not charge for this endpoint. Get a token for the agent that serves it."
  return { answer: problemReply(new Problem(403, 'service_not_covered', detail), {}) }
}

function scopeOf({ name }: Seller, permission: Permission): string {
  const { service, plan } = permission.item(undefined)
  return JSON.stringify([name, service, plan, permission.token])
}

/** The credits are there but held, or the same settle is running. */
function mayPass({ problem }: Reply): boolean {
  if (problem?.code === 'attempt_in_progress') return true
  const { creditsLeft: left, creditsNeeded: needed } = problem?.extra ?? {}
  return typeof left === 'string' && typeof needed === 'string' && BigInt(left) >= BigInt(needed)
}

/** Throws what is not the buyer's to mend, and so must not be answered 402. */
function refusalIn({ problem }: Reply): Problem {
  if (problem && [400, 401, 402, 403].includes(problem.status)) return problem
  throw problem ?? new TypeError('A new hold was answered as a retry.')
}

async function capture(leave: Leave, creditsUsed: bigint | undefined, network: string) {
  // The payer is the stored answer, which is what a repeated settle gets.
  const verdict = await leave.report({ status: 200, creditsUsed, body: Buffer.from(leave.payer ?? '') })
  await verdict.end('delivered')
  return settlementOf(verdict.headers, leave.payer, network)
}

function settlementOf(headers: HeaderValues, payer: string | undefined, network: string): SettlePermissionsResult {
  const remaining = headers['scrip-credits-remaining']?.toString()
  return {
    ...{ success: true, payer, network, transaction: String(headers['scrip-receipt'] ?? '') },
    creditsRedeemed: String(headers['scrip-credits-charged'] ?? 0),
    remainingBalance: remaining === 'unlimited' ? undefined : remaining,
  }
}

/** A release that fails leaves the hold to its lease. */
async function drop(hold: Hold | undefined): Promise<void> {
  await hold?.leave.report({ status: 499 }).catch(() => {})
}
