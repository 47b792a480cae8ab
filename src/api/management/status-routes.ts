import { asSales, saleView, type Unsorted } from '../../exchange/reports/sales.js'
import type { ActionRow } from '../../ledger/actions.js'
import { byTime, sift } from '../../ledger/reports/pages.js'
import type { Station } from '../../rails/evm/station.js'
import { within } from '../../values/clock.js'
import { messageOf } from '../../values/problem.js'
import { listAudits } from './audit-routes.js'
import { iso, type Office } from './office.js'
import { refundWallet } from './refund-routes.js'
import { type Answer, specs } from './specs.js'

interface AgreementRow extends Pick<Answer<'agreements'>['agreements'][number], 'id' | 'state' | 'document' | 'buyer'> {
  amount: string
  created_at: number
}

const nodeWait = 2000
const standingAge = 10_000
const open = 'FROM payments WHERE lease_until IS NOT NULL AND block IS NULL'

export function statusRoutes(office: Office): void {
  const { route, exchange, units, read } = office
  const { config, stations } = exchange
  const count = async (rows: string) => (await read<{ n: number }>(`SELECT count(*) AS n ${rows}`))[0]?.n ?? 0

  route(specs.status, async () => {
    // Ordered by its id, the whole table would be searched for these few.
    const oldest = await read<Unsorted>(`SELECT * ${open} ORDER BY created_at LIMIT 50`)
    const payments = (await asSales(read, config, oldest)).map((sale) => saleView(units, sale))
    return {
      ...{ payTo: config.payTo, services: config.services.map(({ name }) => name), refunds: refundWallet(exchange) },
      signers: await Promise.all(stations.map(signerView)),
      pending: { count: await count(open), payments },
      owed: await count('FROM owed'),
      audit: (await listAudits(office, { limit: 1 })).audits[0] ?? null,
    }
  })

  route(specs.actions, async ({ query }) => {
    const { rows, next } = await sift<ActionRow>(read, 'actions', {}, query)
    const actions = rows.map(({ id, at, actor: by, address, action, subject, request, outcome, detail }) => {
      return { id, at: iso(at), by, address, action, subject, request: JSON.parse(request), outcome, detail }
    })
    return { actions, next }
  })

  route(specs.agreements, async ({ query }) => {
    const { rows, next } = await byTime<'created_at', AgreementRow>(read, 'agreements', 'created_at', query)
    const documents = await read<{ id: string; name: string; unit: string }>(
      "SELECT id, name, network || '/' || asset AS unit FROM documents WHERE id IN ?",
      [rows.map(({ document }) => document)],
    )
    const agreements = rows.map(({ id, state, document, buyer, amount, created_at }) => {
      const { name: documentName = null, unit = '' } = documents.find((each) => each.id === document) ?? {}
      return { id, state, document, documentName, buyer, ...units.money(unit, amount), createdAt: iso(created_at) }
    })
    return { agreements, next }
  })
}

async function signerView({ chain, signer, sender }: Station) {
  const view = { network: chain.config.network, address: signer.address, balance: null as string | null }
  const check = async () => {
    view.balance = String((await signer.standing(standingAge)).balance)
    await sender.affordableGas()
    return null
  }
  const problem = await within(nodeWait, check().catch(messageOf))
  return { ...view, problem: problem === undefined ? 'The node did not answer. Check `rpcUrl`.' : problem }
}
