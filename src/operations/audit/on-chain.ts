import { receiptOf, type TransactionReceipt } from '../../chain/logs.js'
import { Charges } from '../../ledger/charges.js'
import type { PaymentRow } from '../../ledger/payments.js'
import { pause } from '../../values/clock.js'
import { inParallel } from '../in-parallel.js'
import { knownOutcome, methodOf } from '../methods/methods.js'
import type { Networks } from '../networks.js'
import type { Tool } from '../tool.js'
import { amountIn, type Discrepancy } from './report.js'

type Row = Pick<PaymentRow, 'id' | 'state' | 'method' | 'network' | 'asset' | 'payer' | 'pay_to' | 'amount'> &
  Pick<PaymentRow, 'evidence' | 'from_block' | 'tx_hash'> & { block: number; suffix: string }

export interface Bounds {
  /** The greatest id of a payment in the snapshot. */
  readonly last: string
  /** What was closed before this time is left out. */
  readonly since: number
}

const pageSize = 2000
const mostRequests = 8
/** A node behind a load balancer may be a block behind the one that settled a payment. */
const catchUp = 2000

/** A refund reads as a payment the other way. */
const closed = [
  `SELECT id, '' AS suffix, state, method, network, asset, payer, pay_to, amount, evidence, from_block, tx_hash, block
   FROM payments WHERE state IN ('settled', 'failed') AND coalesce(closed_at >= ?, true) AND id > ? AND id <= ?`,
  `SELECT payment AS id, '.refund' AS suffix, 'settled' AS state, method, network, asset, wallet AS payer,
     payer AS pay_to, amount, refunds.evidence, refunds.from_block, refunds.tx_hash, refunds.block
   FROM refunds JOIN payments ON payments.id = refunds.payment
   WHERE refunds.state = 'paid' AND coalesce(refunds.closed_at >= ?, true) AND payment > ? AND payment <= ?`,
]

/**
 * Holds closed payments and refunds to the chain. This can take hours, so it reads after the snapshot has ended:
 * a settled row never changes, and a failed one is read again before it is reported.
 */
export async function checkOnChain(tool: Tool, networks: Networks, { last, since }: Bounds) {
  const discrepancies: Discrepancy[] = []
  let checked = 0
  for (const { network } of tool.settings.chains) await networks.on(network, async () => {})
  for (const query of closed) {
    const receipts = new Receipts(networks)
    for (let after: string | undefined = ''; after !== undefined; ) {
      const text = `${query} ORDER BY 1 LIMIT ${pageSize}`
      const page: Row[] = await tool.ledger.store.read<Row>(text, [since, after, last])
      const settled = page.filter((row) => row.state === 'settled')
      const failed = page.filter((row) => row.state === 'failed')
      const paid = await inParallel(mostRequests, failed, (row) => paidAfterAll(tool, networks, row))
      discrepancies.push(...(await checkSettled(settled, receipts)), ...paid.flat())
      checked += page.length
      after = page[pageSize - 1]?.id
    }
  }
  return { discrepancies, checked }
}

/** Asks once for each transaction. Ids sort by time, so a batch lies in one page or spills into the next. */
class Receipts {
  readonly #networks: Networks
  #known = new Map<string, TransactionReceipt | null>()

  constructor(networks: Networks) {
    this.#networks = networks
  }

  of(row: Row): TransactionReceipt | null {
    return this.#known.get(keyOf(row)) ?? null
  }

  /** Forgets all other receipts. */
  async turnTo(rows: readonly Row[]): Promise<void> {
    const wanted = new Set(rows.map(keyOf))
    this.#known = new Map([...this.#known].filter(([key]) => wanted.has(key)))
    await this.ask(rows.filter((row) => !this.#known.has(keyOf(row))))
  }

  async ask(rows: readonly Row[]): Promise<void> {
    const batches = new Map(rows.map((row) => [keyOf(row), row]))
    await inParallel(mostRequests, [...batches], async ([key, { network, tx_hash: hash }]) => {
      const isHash = hash !== null && /^0x[\da-f]{64}$/i.test(hash)
      this.#known.set(key, isHash ? await this.#networks.on(network, ({ rpc }) => receiptOf(rpc, hash)) : null)
    })
  }
}

function keyOf(row: Row): string {
  return `${row.network}/${row.tx_hash}`
}

async function checkSettled(rows: readonly Row[], receipts: Receipts): Promise<Discrepancy[]> {
  await receipts.turnTo(rows)
  const unseen = rows.filter((row) => !receipts.of(row))
  if (unseen.length > 0) await pause(catchUp).then(() => receipts.ask(unseen))
  return rows.flatMap((row) => faultIn(receipts.of(row), row) ?? [])
}

function faultIn(receipt: TransactionReceipt | null, row: Row): Discrepancy | undefined {
  const { network, payer, pay_to: payTo, amount, tx_hash: hash, block } = row
  const id = row.id + row.suffix
  if (!receipt) {
    const detail = `The node of ${network} has no transaction ${hash}, which the ledger has in block ${block}.`
    return { code: 'transaction_missing', id, detail }
  }
  if (!shows(receipt, row)) {
    const detail = `Transaction ${hash} does not hold this transfer of ${amount} from ${payer} to ${payTo}.`
    return { code: 'transfer_missing', id, detail }
  }
  if (Number(receipt.blockNumber) === block) return undefined
  const detail = `Transaction ${hash} is in block ${Number(receipt.blockNumber)}, where the ledger has ${block}.`
  return { code: 'block_differs', id, detail }
}

async function paidAfterAll({ ledger }: Tool, networks: Networks, row: Row): Promise<Discrepancy[]> {
  const { id, network } = row
  const outcome = await networks.on(network, (chain) => knownOutcome(chain, transferOf(row)))
  if (outcome.is !== 'paid' || (await new Charges(ledger.store).isSuperseded(row))) return []
  const detail = `It failed in the ledger, but transaction ${outcome.transaction} paid it. To book and repay it: scrip refund ${id}`
  return [{ code: 'failed_but_paid', id, detail }]
}

/** Evidence that cannot be read shows nothing. */
function shows(receipt: TransactionReceipt, row: Row): boolean {
  const method = methodOf(row)
  try {
    return method.shows(receipt, transferOf(row))
  } catch {
    return false
  }
}

function transferOf(row: Row) {
  return { ...row, payTo: row.pay_to, amount: amountIn(row.amount), fromBlock: row.from_block }
}
