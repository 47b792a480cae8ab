import type { OpenExchange } from '../../exchange/open.js'
import { openAside } from '../../ledger/engines/aside.js'
import { type Paging, sift } from '../../ledger/reports/pages.js'
import type { AuditOptions } from '../../operations/audit.js'
import { type AuditRow, beginRun, finishRun, runView } from '../../operations/audit-runs.js'
import { messageOf, Problem } from '../../values/problem.js'
import { actorOf } from '../principal.js'
import { type Office, timeIn } from './office.js'
import { toolOf } from './refund-routes.js'
import { specs } from './specs.js'

export function auditRoutes(office: Office): void {
  const { route, exchange, read } = office
  const { store } = exchange.ledger

  route(specs.audits, ({ query }) => listAudits(office, query))

  route(specs.startAudit, (asked) => {
    const options = { offline: asked.body.offline, since: timeIn(asked.body.since) }
    async function start(id: string) {
      if ((options.since ?? 0) > exchange.now()) {
        throw new Problem(400, 'malformed_request', 'since is in the future, so nothing would be checked.')
      }
      if (await beginRun(store, { id, actor: actorOf(asked), offline: options.offline }, true)) {
        finishRun(store, id, () => check(exchange, options)).catch((error) =>
          exchange.log.warn({ audit: id, error: messageOf(error) }, 'the audit could not check'),
        )
      }
      const [row] = await read<AuditRow>('SELECT * FROM audits WHERE id = ?', [id])
      if (!row) throw new Problem(409, 'audit_running', 'An audit is running already. Wait for it to end.')
      return runView(row, exchange.now())
    }
    return office.act(
      'startAudit',
      asked,
      ({ id }) => start(id('aud')),
      ({ id }) => id,
    )
  })
}

export async function listAudits({ read, exchange }: Office, paging: Paging) {
  const { rows, next } = await sift<AuditRow>(read, 'audits', {}, paging)
  return { audits: rows.map((row) => runView(row, exchange.now())), next }
}

async function check(exchange: OpenExchange, options: AuditOptions) {
  const { auditWith } = await import('../../operations/audit.js')
  const reader = await openAside(exchange.config.database, exchange.ledger.store.closing)
  return auditWith(toolOf(exchange), reader, options).finally(reader.close)
}
