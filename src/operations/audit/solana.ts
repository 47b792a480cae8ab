import { openSolanaAudit } from '../../rails/solana/audit.js'
import { InputError } from '../../values/problem.js'
import { inParallel } from '../in-parallel.js'
import type { Settled } from '../methods.js'
import type { Tool } from '../tool.js'
import type { Discrepancy } from './report.js'

const mostRequests = 8

export async function checkSolana({ settings, log }: Tool, payments: readonly Settled[]): Promise<Discrepancy[]> {
  const faults: Discrepancy[] = []
  for (const network of new Set(payments.map((payment) => payment.network))) {
    const config = settings.solana.find((each) => each.network === network)
    if (!config) throw new InputError(`The ledger has a payment on ${network}. Add that network to \`chains\`.`)
    const node = await openSolanaAudit(config, log)
    const own = payments.filter((payment) => payment.network === network)
    await inParallel(mostRequests, own, async (payment) => {
      const fault = await node.check(payment)
      if (fault) faults.push({ code: 'transfer_missing', id: payment.id, detail: `It is settled, but ${fault}.` })
    }).finally(() => node.close())
  }
  return faults
}
