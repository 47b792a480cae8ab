import type { Reader } from '../ledger/engines/aside.js'
import { type Survey, survey } from '../ledger/survey.js'
import { newId } from '../values/id.js'
import { checkChannels } from './audit/channels.js'
import { checkCredits } from './audit/credits.js'
import { checkEntries } from './audit/entries.js'
import { checkOnChain } from './audit/on-chain.js'
import type { AuditReport, Discrepancy } from './audit/report.js'
import { checkRules } from './audit/rules.js'
import { readStatement } from './audit/statement.js'
import { beginRun, finishRun } from './audit-runs.js'
import { Networks } from './networks.js'
import { type Settings, type Tool, type ToolOptions, withTool } from './tool.js'

export type { AuditReport }

export interface AuditOptions extends ToolOptions {
  /** Checks the books alone. */
  readonly offline?: boolean | undefined
  /** Asks the chain only about payments and refunds that ended at this time or later. The books are checked whole. */
  readonly since?: number | undefined
  /** Who runs it. With this, its summary is stored for the dashboard. */
  readonly actor?: string | undefined
}

/**
 * Checks the books against themselves and against the chain, while gateways serve. It throws when a node cannot
 * be reached.
 *
 * @example
 * const { ok, discrepancies } = await audit(await readConfig('scrip.yaml'))
 */
export function audit(config: Settings, options: AuditOptions = {}): Promise<AuditReport> {
  const { actor, offline = false } = options
  return withTool(config, options, async (tool) => {
    const check = () => auditWith(tool, tool.ledger.engine, options)
    if (actor === undefined) return check()
    const id = newId('aud', tool.now())
    await beginRun(tool.ledger.store, { id, actor, offline })
    return finishRun(tool.ledger.store, id, check)
  })
}

/** `reader` takes the queries over whole tables. */
export async function auditWith(
  tool: Tool,
  reader: Reader,
  { offline = false, since = 0 }: AuditOptions,
): Promise<AuditReport> {
  const { faults, last, totals, ...outstanding } = await survey(reader, checkBooks)
  const networks = new Networks(tool)
  const onChain = offline
    ? { discrepancies: [], checked: 0 }
    : await checkOnChain(tool, networks, { last, since }).finally(() => networks.close())
  const discrepancies = [...faults, ...onChain.discrepancies]
  const ok = discrepancies.length === 0
  return { ok, offline, discrepancies, ...outstanding, totals: { ...totals, checkedOnChain: onChain.checked } }
}

async function checkBooks(books: Survey) {
  const faults: Discrepancy[] = []
  for (const check of [checkRules, checkEntries, checkCredits, checkChannels]) {
    for await (const fault of check(books)) faults.push(fault)
  }
  const [newest] = await books.all<{ id: string | null }>('SELECT max(id) AS id FROM payments')
  return { faults, last: newest?.id ?? '', ...(await readStatement(books)) }
}
