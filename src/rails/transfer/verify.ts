import { toFunctionSelector } from 'viem/utils'
import { word } from '../../chain/multicall.js'
import { forever } from '../../ledger/uses.js'
import { type Address, type Hex, sameAccount } from '../../values/address.js'
import { Problem } from '../../values/problem.js'
import type { Station } from '../evm/station.js'
import type { Settler, Verified } from '../rail.js'
import { amountKept } from './amounts.js'
import { method, shows, type Transfer } from './evidence.js'
import { awaitMined, book, transferPending } from './mined.js'
import type { Asked } from './nonce.js'

const transferSelector = toFunctionSelector('transfer(address,uint256)')

/** How far a block's time may be from ours. */
const clockMargin = 300_000

export interface Claimed {
  readonly hash: Hex
  readonly payer: Address
  readonly signed: boolean
}

/** The money has moved already, so settling is only booking, and a node that dies leaves nothing to finish. */
export function transferSettler({ chain, ledger }: Station): Settler {
  const { network, settleTimeout: timeout } = chain.config
  return {
    network,
    method,
    timeout,
    settle: ({ id, evidence, fromBlock }) => book(ledger, id, evidence, fromBlock + 1),
  }
}

/** A plain transaction has one transfer, and its hash outlasts a reorganisation, as a log's index does not. */
export function claimOf({ network, asset }: Asked, hash: Hex): string {
  return `${network}/${asset.toLowerCase()}/${hash}`
}

/** Holds a transaction to its challenge. */
export async function verifyTransfer(station: Station, asked: Asked, claimed: Claimed): Promise<Verified> {
  const { network, asset, payTo } = asked
  const { hash, payer } = claimed
  const transfer = { asset, payer, payTo, amount: BigInt(asked.amount), evidence: hash }
  const { receipt, block, at } = await awaitMined(station.chain, hash, (each) => shows(each, transfer))
  if (!shows(receipt, transfer) || payer === payTo) {
    throw refused(
      'wrong_transfer',
      `The transaction did not move exactly ${asked.amount} of ${asset} from ${payer} to ${payTo}.`,
    )
  }
  if (!(await isPlain(station, transfer))) {
    throw refused('wrong_transfer', "The transaction is not the payer's own call of the token's transfer function.")
  }
  // The time guards against a node that was far behind when it told us its head.
  if (block <= asked.head || (!claimed.signed && at < asked.issuedAt - clockMargin)) {
    throw refused('transfer_too_early', 'The transfer was made before its challenge.')
  }
  if (!claimed.signed && at > asked.expiresAt + amountKept - clockMargin) {
    throw signatureRequired('The transfer was made too long after its challenge to be known by its amount.')
  }
  const claim = claimOf(asked, hash)
  const funds = { balance: undefined, block: block - 1 }
  return {
    claim: { ...transfer, network, claim, rail: method, method, expiresAt: forever, funds },
    settler: transferSettler(station),
  }
}

/**
 * Every other rail moves money by a contract or an authorization, whose logs look the same. Taking only the one
 * call that none of them makes shuts them all out, even where another ledger booked them.
 */
async function isPlain({ chain }: Station, { asset, payer, payTo, amount, evidence }: Transfer): Promise<boolean> {
  type Sent = { from: Address; to: Address | null; input: Hex } | null
  const sent = await chain.rpc.request<Sent>('eth_getTransactionByHash', [evidence])
  if (!sent) throw transferPending(chain)
  // Some wallets add a tag after the arguments.
  const call = `${transferSelector}${word(payTo)}${word(amount)}`
  return sameAccount(sent.from, payer) && sameAccount(sent.to ?? '', asset) && sent.input.startsWith(call)
}

export function signatureRequired(cause: string): Problem {
  const detail = `${cause} Do not pay again: add the payer's signature of the challenge's sign text.`
  return new Problem(400, 'signature_required', detail)
}

function refused(code: string, cause: string): Problem {
  return new Problem(402, code, `${cause} Send the proof of a transfer that was made for this challenge.`)
}
