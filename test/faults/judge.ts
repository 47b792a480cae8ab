import { type Address, type Hex, pad, toEventSelector } from 'viem'
import type { Anvil } from '../../src/chain/local/anvil.js'
import type { AuditReport } from '../../src/operations/audit.js'
import { usdc } from '../support/x402.js'
import type { Testimony } from './buyers.js'
import { callIdOf, priceOf, voucherCredits } from './purses.js'
import type { Service } from './service.js'

/** A payment that reached the seller. */
export interface Charge {
  readonly call: number
  readonly amount: bigint
  readonly block: number
  readonly transaction: Hex
}

interface Evidence {
  readonly testimonies: readonly Testimony[]
  /** Calls and faults of the plan that the run had no time for. */
  readonly stepsLeft: number
  readonly charges: readonly Charge[]
  readonly runs: Service['runs']
  readonly audit: AuditReport
  readonly crashes: readonly string[]
}

export const offences = [
  'charged twice',
  'charged and not delivered',
  'answered unpaid',
  'asked to pay again',
  'worked twice',
  'wrong answer',
  'never finished',
  'audit discrepancy',
  'gateway crashed',
] as const

export interface Finding {
  readonly offence: (typeof offences)[number]
  readonly detail: string
}

/** Reads the token's events with none of the product's code. Each `AuthorizationUsed` is followed by its transfer. */
export async function readCharges({ rpc }: Anvil, payTo: Address): Promise<Charge[]> {
  type Event = { topics: Hex[]; data: Hex; blockNumber: Hex; transactionHash: Hex }
  const events = await rpc<Event[]>('eth_getLogs', [{ address: usdc, fromBlock: '0x0', toBlock: 'latest' }])
  const transfer = toEventSelector('Transfer(address,address,uint256)')
  const payee = pad(payTo).toLowerCase()
  return events.flatMap(({ topics, data, blockNumber, transactionHash: transaction }, index) => {
    if (topics[0] !== transfer || topics[2] !== payee) return []
    const call = callIdOf(events[index - 1]?.topics[2] ?? '0x')
    return { call, amount: BigInt(data), block: Number(blockNumber), transaction }
  })
}

/** Holds what the buyers received against the chain and the upstream's records. */
export function judge({ testimonies, stepsLeft, charges, runs, audit, crashes }: Evidence): Finding[] {
  const findings: Finding[] = []
  const byCall = new Map(testimonies.map((testimony) => [testimony.call.id, testimony]))
  const paid = new Map<number, Charge[]>()
  for (const charge of charges) paid.set(charge.call, [...(paid.get(charge.call) ?? []), charge])

  for (const testimony of testimonies) {
    const { id, route, calls } = testimony.call
    const found = [
      ...judgeWork(testimony, runs.get(id) ?? []),
      ...(testimony.byVoucher ? [] : judgePayment(testimony, paid.get(id) ?? [])),
      ...judgeVoucher(testimony, calls.filter((call) => byCall.get(call.id)?.answer).length),
    ]
    const story = `call ${id} (${route}; tries: ${inShort(testimony.tries)})`
    for (const [offence, detail] of found) findings.push({ offence, detail: `${story}: ${detail}` })
  }

  const add = (offence: Finding['offence'], detail: string) => findings.push({ offence, detail })
  for (const { call, transaction } of charges) {
    if (!byCall.has(call)) add('charged and not delivered', `${transaction} paid for no call`)
  }
  // A kill just after an answer has left leaves it listed, so only one that no buyer has is truly owed.
  const collected = new Set(testimonies.map(({ answer }) => answer?.receipt))
  for (const { id } of audit.owed) if (!collected.has(id)) add('charged and not delivered', `the audit owes ${id}`)
  for (const { id } of audit.unpaid) add('answered unpaid', `the audit lists ${id} as unpaid`)
  for (const { code, id, detail } of audit.discrepancies) add('audit discrepancy', `${code} ${id}: ${detail}`)
  const { callsInFlight } = audit.totals
  if (callsInFlight > 0) add('never finished', `the ledger still has ${callsInFlight} calls in flight`)
  if (stepsLeft > 0) add('never finished', `the run gave up with ${stepsLeft} steps of its plan left`)
  for (const crash of crashes) add('gateway crashed', crash)
  return findings
}

/** With repeats counted, as in `cut x4, 200`. */
function inShort(tries: readonly string[]): string {
  const starts = [...tries.keys()].filter((at) => tries[at] !== tries[at - 1])
  const times = (at: number, index: number) => (starts[index + 1] ?? tries.length) - at
  return starts.map((at, index) => (times(at, index) > 1 ? `${tries[at]} x${times(at, index)}` : tries[at])).join(', ')
}

type Found = Generator<[Finding['offence'], string]>

function* judgeWork({ call, tries, answer, failed }: Testimony, runs: readonly string[]): Found {
  if (!answer && !failed) yield ['never finished', 'its buyer has no answer']
  if (tries.some((outcome) => outcome.startsWith('402'))) yield ['asked to pay again', 'a good credential got a 402']
  if (answer && call.route !== 'purchase' && !runs.includes(answer.body)) {
    yield ['wrong answer', `the upstream never said ${JSON.stringify(answer.body)}`]
  }
  // Only a try that broke can have left work to be done again.
  const broken = tries.slice(0, -1).filter((outcome) => outcome === 'cut' || outcome.startsWith('5')).length
  if (runs.length > 1 + broken) yield ['worked twice', `the upstream ran it ${runs.length} times`]
}

function* judgePayment({ call, answer, firstByteAt }: Testimony, charges: readonly Charge[]): Found {
  const total = charges.reduce((sum, { amount }) => sum + amount, 0n)
  const [first] = charges
  if (total > priceOf(call)) yield ['charged twice', `paid by ${charges.map(({ transaction }) => transaction)}`]
  if (first && !answer) yield ['charged and not delivered', `paid by ${first.transaction}`]
  if (firstByteAt === undefined) return
  if (!first || total < priceOf(call)) yield ['answered unpaid', 'the chain has no payment for it']
  else if (call.route !== 'deferred' && first.block > firstByteAt) {
    yield ['answered unpaid', `answered by block ${firstByteAt}, and paid only in block ${first.block}`]
  }
}

function* judgeVoucher({ call, answer, creditsLeft }: Testimony, answered: number): Found {
  if (call.route !== 'purchase' || !answer) return
  if (creditsLeft === undefined) return yield ['charged and not delivered', "its voucher's key does not work"]
  const spent = voucherCredits - creditsLeft
  const detail = `its voucher lost ${spent} credits for ${answered} answers`
  if (spent !== answered) yield [spent > answered ? 'charged twice' : 'answered unpaid', detail]
}
