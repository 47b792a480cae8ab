import type { Command } from 'commander'
import type { AuditReport } from '../operations/audit.js'
import { parseDuration } from '../values/duration.js'
import { InputError, messageOf } from '../values/problem.js'
import { actor } from './admin/actor.js'
import { print } from './output.js'

interface Options {
  readonly config: string
  readonly offline?: boolean
  readonly since?: string
  readonly json?: boolean
}

export function register(program: Command): void {
  program
    .command('audit')
    .description('check the books against themselves and against the chain')
    .option('-c, --config <file>', 'the config file', 'scrip.yaml')
    .option('--offline', 'check the books alone')
    .option('--since <when>', 'ask the chain only about payments since then: 7d, or 2030-01-01')
    .option('--json', 'print the report as JSON')
    .action(run)
}

async function run(options: Options): Promise<void> {
  const { offline } = options
  if (offline && options.since !== undefined) {
    throw new InputError('--since bounds what the chain is asked, and --offline asks it nothing: pass one of them.')
  }
  const since = options.since === undefined ? undefined : readSince(options.since)
  const [{ audit }, { readSettings }, { createLog }] = await Promise.all([
    import('../operations/audit.js'),
    import('../operations/settings.js'),
    import('../api/logging.js'),
  ])
  const report = await audit(await readSettings(options.config), {
    offline,
    since,
    actor: actor(),
    log: createLog(process.env, 'warn'),
  })
  print(options, report, await describe(report, since))
  if (!report.ok) process.exitCode = 2
}

function readSince(typed: string): number {
  const flag = `--since ${JSON.stringify(typed)}`
  const date = /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/.exec(typed)?.[1]
  if (date === undefined) {
    try {
      return Date.now() - parseDuration(typed)
    } catch (error) {
      throw new InputError(`${flag}: ${messageOf(error)}; or a time, such as 2030-01-01 or 2030-01-01T12:00Z`)
    }
  }
  const time = Date.parse(typed)
  // Date would read February 31 as a day in March.
  if (Number.isNaN(time) || !new Date(date).toISOString().startsWith(date)) {
    throw new InputError(`${flag}: there is no such time. Check its month, day and hour.`)
  }
  if (time > Date.now()) throw new InputError(`${flag}: it is in the future, so nothing would be checked.`)
  return time
}

async function describe(report: AuditReport, since: number | undefined): Promise<string> {
  const { table } = await import('./buyer/text.js')
  const { totals, discrepancies } = report
  const time = (ms: number) => new Date(ms).toISOString()
  const section = (title: string, rows: string[][]) => (rows.length > 0 ? [`${title}\n${table(rows)}`] : [])
  const list = (title: string, items: AuditReport['owed']) =>
    section(
      title,
      items.map((item) => [item.id, time(item.since), item.buyer, `${item.amount} ${item.unit}`, item.memo]),
    )
  const recent = since === undefined ? '' : ` since ${time(since)}`
  const scope = report.offline
    ? 'The chain was not checked.'
    : `Payments and refunds${recent} checked on chain: ${totals.checkedOnChain}.`
  const verdict = report.ok ? 'The books balance.' : `The books do not balance. Discrepancies: ${discrepancies.length}.`
  return [
    ...section(
      'Journal',
      totals.journal.map(({ kind, entries, amount, unit }) => [kind, `${entries}x`, `${amount} ${unit}`]),
    ),
    ...list('Owed: charged, and not known to have been delivered. To repay: scrip refund --owed', report.owed),
    ...list('Refunds that have begun and not ended. To finish: scrip refund --owed', report.openRefunds),
    ...list('Unpaid: deferred payments that failed', report.unpaid),
    ...section(
      'Discrepancies',
      discrepancies.map(({ code, id, detail }) => [code, id, detail]),
    ),
    `${verdict} ${scope}`,
  ].join('\n\n')
}
