import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { inject, onTestFinished } from 'vitest'
import { prepareGrant } from '../../src/exchange/grant.js'
import { creditClaim } from '../../src/ledger/credits.js'
import type { Hold } from '../../src/ledger/hold.js'
import { Ledger, type LedgerOptions } from '../../src/ledger/ledger.js'
import type { Bearer } from '../../src/ledger/vouchers.js'
import { newId } from '../../src/values/id.js'
import { silentLog } from './exchange.js'
import { createDatabase } from './postgres.js'

export const engines = ['sqlite', 'postgres'] as const

/** An empty database for this test. */
export async function newDatabase(engine: (typeof engines)[number]): Promise<string> {
  if (engine === 'postgres') return createDatabase(inject('postgresUrl'))
  const folder = mkdtempSync(join(tmpdir(), 'scrip-ledger-'))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  return join(folder, 'scrip.db')
}

/** A ledger that is closed when this test ends. */
export async function openLedger(database: string, options: Partial<LedgerOptions> = {}): Promise<Ledger> {
  const defaults = { role: 'owner', lease: 10_000, keepAnswers: 3_600_000, now: Date.now, log: silentLog } as const
  const ledger = await Ledger.open({ database, ...defaults, ...options })
  onTestFinished(() => ledger.close())
  return ledger
}

const someone = '0x3C44CdDdB6a900fa2b585dd299e03d12FA4293BC'

export function holdOf(parts: Partial<Hold>): Hold {
  return { id: newId('chg', Date.now()), memo: 'GET /test', ...parts }
}

export function grantOf(credits: bigint, trial = false) {
  const terms = { kind: 'voucher', offer: 'test', credits, duration: undefined, services: undefined, trial } as const
  return prepareGrant(terms, someone, Date.now())
}

export async function issueVoucher(ledger: Ledger, credits: bigint): Promise<Bearer> {
  const grant = grantOf(credits)
  const hold = holdOf({ grant })
  await ledger.holds.place(hold)
  await ledger.holds.capture({ hold, credits: 0n, memory: undefined })
  await ledger.holds.end({ id: hold.id, outcome: 'delivered' })
  return { ...grant, asOf: -1 }
}

export function creditHold(bearer: Bearer, amount: bigint, parts: Partial<Hold> = {}): Hold {
  return holdOf({ credits: creditClaim(bearer, 'test', amount), ...parts })
}

export function paymentHold(
  claim: string,
  terms: Partial<NonNullable<Hold['payment']>> = {},
  parts: Partial<Hold> = {},
): Hold {
  const price = { network: 'eip155:84532', asset: someone, payTo: someone, amount: 10n } as const
  const details = { rail: 'x402', method: 'test', evidence: '{}', expiresAt: Date.now() + 60_000 }
  return holdOf({
    payment: { ...price, ...details, claim, payer: someone, funds: { balance: 30n, block: 5 }, ...terms },
    ...parts,
  })
}
