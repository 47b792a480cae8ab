import { receiptOf, type TransactionReceipt } from '../../chain/logs.js'
import { RpcError } from '../../chain/rpc.js'
import { paymentUsed, shortOf } from '../../ledger/funds.js'
import type { Funds } from '../../ledger/hold.js'
import { wasBooked } from '../../ledger/transfers.js'
import { forever } from '../../ledger/uses.js'
import { type Address, type Hex, sameAccount } from '../../values/address.js'
import type { Price } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import { balanceCall, numberIn, unavailable } from '../evm/erc20.js'
import { refusal } from '../evm/refusal.js'
import type { Station } from '../evm/station.js'
import { checkWindow, explain } from '../evm/terms.js'
import { type MppPayment, railName } from '../mpp/method.js'
import type { Verified } from '../rail.js'
import { awaitMined } from '../transfer/mined.js'
import { type Evidence, memoLogs, method, transfersIn } from './evidence.js'
import { claimOf, memoCheck } from './memo.js'
import type { SignedTransfer } from './transaction.js'

type Found = Omit<Verified, 'settler'>

/** How far back a payment that is mined but not yet booked is looked for, in blocks. */
const recentBlocks = 256

/** A transaction may outlast its challenge by this many seconds, for rounding and the client's clock. */
const expiryMargin = 60

/** A transaction that its payer has sent. */
export async function verifySent(station: Station, payment: MppPayment, hash: Hex, payer: Address): Promise<Found> {
  const { chain, ledger } = station
  const { price } = payment
  const isBound = memoCheck(chain.curve, payment)
  const memoIn = ({ logs }: TransactionReceipt) =>
    transfersIn(logs, price).find((each) => sameAccount(each.payer, payer) && isBound(each.memo))?.memo
  const { receipt, block } = await awaitMined(chain, hash, (each) => memoIn(each) !== undefined)
  const memo = memoIn(receipt)
  if (!memo) throw notPaid(price)
  const evidence = JSON.stringify({ hash, memo } satisfies Evidence)
  const named = { ...price, claim: claimOf(price, payer, memo), rail: railName, method, payer, evidence }
  try {
    payment.check('sent')
  } catch (error) {
    await explain(ledger, named.claim, error)
  }
  // The claim of a transaction that we sent is not kept for ever, and its hash would then pass for a new payment.
  if (await wasBooked(ledger, named, block)) throw paymentUsed()
  return { claim: { ...named, expiresAt: forever, funds: { balance: undefined, block: block - 1 } } }
}

/** A transaction that is ours to send once the work is done, unless someone has sent it already. */
export async function verifySigned(station: Station, payment: MppPayment, signed: SignedTransfer): Promise<Found> {
  const { chain, now } = station
  const { price } = payment
  const { raw, hash, payer, memo, validBefore } = signed
  if (await receiptOf(chain.rpc, hash)) return verifySent(station, payment, hash, payer)
  payment.check('promised')
  if (validBefore > payment.expiresAt / 1000 + expiryMargin) {
    const detail =
      "The transaction outlasts its challenge. Sign one whose validBefore is at most the challenge's expiry."
    throw new Problem(402, 'unsupported_transaction', detail)
  }
  const { funds, timestamp } = await readFunds(station, price, signed)
  const window = { validAfter: BigInt(signed.validAfter), validBefore: BigInt(validBefore) }
  checkWindow(window, Math.max(Math.floor(now() / 1000), timestamp), true)
  if (funds.balance < price.amount) throw shortOf({ payer, amount: price.amount }, funds.balance)
  await chain.rpc
    .request('eth_call', [{ from: payer, to: price.asset, data: signed.data }, 'latest'])
    .catch((error) => {
      throw error instanceof RpcError && error.reverted ? refusal('payment_rejected') : error
    })
  const evidence = JSON.stringify({ hash, memo, unsent: { raw, validBefore } } satisfies Evidence)
  const claim = claimOf(price, payer, memo)
  return {
    claim: { ...price, claim, rail: railName, method, payer, evidence, expiresAt: 1000 * validBefore, funds },
    recount: () => recount(station, price, signed).catch(unavailable),
  }
}

/** Where fees come out of the same token, each call in flight has one, so only the payments' share of it counts. */
async function readFunds({ chain }: Station, { asset, amount }: Price<Address>, { payer, fee }: SignedTransfer) {
  const { results, block, timestamp } = await chain.reader.latest([
    balanceCall(asset, payer),
    balanceCall(fee.token, payer),
  ])
  const [held, forFees] = [numberIn(results[0]), results[1]?.length === 66 ? BigInt(results[1]) : 0n]
  const shared = sameAccount(fee.token, asset)
  if (forFees < fee.amount + (shared ? amount : 0n)) {
    const detail = `${payer} has ${forFees} of ${fee.token}, too little for ${shared ? `the price of ${amount} and ` : ''}a fee of up to ${fee.amount}. Add funds, or name another feeToken.`
    throw new Problem(402, 'insufficient_funds', detail)
  }
  return { funds: { balance: shared ? (held * amount) / (amount + fee.amount) : held, block }, timestamp }
}

async function recount(station: Station, price: Price<Address>, signed: SignedTransfer): Promise<Funds> {
  const { payer } = signed
  const { funds } = await readFunds(station, price, signed)
  const reflects = new Set<string>()
  for await (const { topics } of memoLogs(
    station.chain,
    { ...price, payer },
    funds.block - recentBlocks,
    funds.block,
  )) {
    reflects.add(claimOf(price, payer, topics[3] ?? '0x'))
  }
  return { ...funds, reflects }
}

export function notPaid({ asset, amount, payTo }: Price): Problem {
  const detail = `The transaction does not pay this challenge. Transfer exactly ${amount} of ${asset} to ${payTo}, with the challenge's memo.`
  return new Problem(402, 'wrong_transfer', detail)
}
