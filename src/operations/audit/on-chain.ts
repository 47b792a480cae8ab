import type { Chain } from '../../chain/chain.js'
import { receiptOf, type TransactionReceipt } from '../../chain/logs.js'
import { ChainUnavailable, RpcError } from '../../chain/rpc.js'
import { Charges } from '../../ledger/charges.js'
import type { PaymentRow } from '../../ledger/payments.js'
import { method as remote } from '../../rails/remote/pursuit.js'
import { pause } from '../../values/clock.js'
import { inParallel } from '../in-parallel.js'
import { knownFate, methodOf, type Transfer } from '../methods.js'
import type { Networks } from '../networks.js'
import type { Tool } from '../tool.js'
import { checkChannelsOnChain } from './channels.js'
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
  `SELECT payment AS id, '.refund' AS suffix, 'settled' AS state, 'eip3009' AS method, network, asset, wallet AS payer,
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
  for (const { network } of tool.settings.chains) {
    const books = { all: tool.ledger.store.read }
    discrepancies.push(...(await networks.on(network, (chain) => checkChannelsOnChain(books, chain))))
  }
  for (const query of closed) {
    const receipts = new Receipts(networks)
    for (let after: string | undefined = ''; after !== undefined; ) {
      const text = `${query} ORDER BY 1 LIMIT ${pageSize}`
      const page: Row[] = await tool.ledger.store.read<Row>(text, [since, after, last])
      const settled = page.filter((row) => row.state === 'settled' && isCheckable(tool, row))
      const failed = page.filter((row) => row.state === 'failed')
      const paid = await inParallel(mostRequests, failed, (row) => paidAfterAll(tool, networks, row))
      discrepancies.push(...(await checkSettled(tool, settled, receipts)), ...paid.flat())
      checked += settled.length + failed.length
      after = page[pageSize - 1]?.id
    }
  }
  return { discrepancies, checked }
}

/** Asks once for each transaction. Ids sort by time, so a batch lies in one page or spills into the next. */
class Receipts {
  readonly networks: Networks
  #known = new Map<string, TransactionReceipt | null>()

  constructor(networks: Networks) {
    this.networks = networks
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
      this.#known.set(key, isHash ? await this.networks.on(network, ({ rpc }) => receiptOf(rpc, hash)) : null)
    })
  }
}

function keyOf(row: Row): string {
  return `${row.network}/${row.tx_hash}`
}

/** Nothing moved for a call that cost nothing, and a facilitator's word can be checked only with a node. */
function isCheckable({ settings }: Tool, { amount, method, network, tx_hash: hash }: Row): boolean {
  if (amount === '0') return false
  return method !== remote || (hash !== null && settings.chains.some((chain) => chain.network === network))
}

async function checkSettled(tool: Tool, rows: readonly Row[], receipts: Receipts): Promise<Discrepancy[]> {
  const faults: Discrepancy[] = []
  const inTransactions: Row[] = []
  for (const name of new Set(rows.map((row) => row.method))) {
    const own = rows.filter((row) => row.method === name)
    const method = await methodOf({ id: own[0]?.id ?? '', method: name })
    if (method.shows) inTransactions.push(...own)
    faults.push(...((await method.check?.(tool, own.map(transferOf))) ?? []))
  }
  await receipts.turnTo(inTransactions)
  const unseen = inTransactions.filter((row) => !receipts.of(row))
  if (unseen.length > 0) await pause(catchUp).then(() => receipts.ask(unseen))
  const found = await inParallel(mostRequests, inTransactions, (row) => faultIn(receipts, row))
  return [...faults, ...found.filter((fault) => fault !== undefined)]
}

async function faultIn(receipts: Receipts, row: Row): Promise<Discrepancy | undefined> {
  const receipt = receipts.of(row)
  const { network, payer, pay_to: payTo, amount, tx_hash: hash, block } = row
  const id = row.id + row.suffix
  if (!receipt) {
    const detail = `The node of ${network} has no transaction ${hash}, which the ledger has in block ${block}.`
    return { code: 'transaction_missing', id, detail }
  }
  if (!(await receipts.networks.on(network, (chain) => shows(chain, receipt, row)))) {
    const detail = `Transaction ${hash} does not hold this transfer of ${amount} from ${payer} to ${payTo}.`
    return { code: 'transfer_missing', id, detail }
  }
  // A facilitator does not say which block it was.
  if (row.method === remote || Number(receipt.blockNumber) === block) return undefined
  const detail = `Transaction ${hash} is in block ${Number(receipt.blockNumber)}, where the ledger has ${block}.`
  return { code: 'block_differs', id, detail }
}

async function paidAfterAll({ ledger }: Tool, networks: Networks, row: Row): Promise<Discrepancy[]> {
  const { id, network } = row
  const { orderOf } = await methodOf(row)
  const outcome = orderOf && (await networks.on(network, (chain) => knownFate(chain, orderOf, transferOf(row))))
  if (outcome?.is !== 'paid' || (await new Charges(ledger.store).isSuperseded(row))) return []
  const detail = `It failed in the ledger, but transaction ${outcome.transaction} paid it. To book and repay it: scrip refund ${id}`
  return [{ code: 'failed_but_paid', id, detail }]
}

/** Evidence that cannot be read shows nothing. */
async function shows(chain: Chain, receipt: TransactionReceipt, row: Row): Promise<boolean> {
  const method = await methodOf(row)
  try {
    return (await method.shows?.(receipt, transferOf(row), chain)) ?? false
  } catch (error) {
    if (error instanceof ChainUnavailable || error instanceof RpcError) throw error
    return false
  }
}

function transferOf(row: Row) {
  const { pay_to: payTo, from_block: fromBlock, tx_hash: hash } = row
  const transfer = { ...row, payTo, amount: amountIn(row.amount), fromBlock } as Transfer
  return { ...transfer, transaction: hash ?? undefined }
}
