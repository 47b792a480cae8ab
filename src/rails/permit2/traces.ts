import { toEventSelector } from 'viem/utils'
import type { EventLog } from '../../chain/logs.js'
import { word } from '../../chain/multicall.js'
import { type Address, type Hex, sameAccount } from '../../values/address.js'
import { usedTopic } from '../eip3009/authorization.js'
import { transferTopic } from '../evm/erc20.js'
import { proxies } from './contracts.js'
import { type Draw, permitOffset } from './draw.js'

/*
 * What a payment leaves on chain. No event names a Permit2 nonce, so the logs can only show that a proxy moved
 * the money, and the transaction's input has to say for which payment.
 */

export interface MinedTransaction {
  readonly to: Address | null
  readonly input: Hex
  readonly logs: readonly EventLog[]
}

const sponsoredTopic = toEventSelector('SettledWithPermit()')
const settledTopics: readonly unknown[] = [toEventSelector('Settled()'), sponsoredTopic]

function isSettled(log: EventLog, { scheme }: Draw): boolean {
  return sameAccount(log.address, proxies[scheme]) && settledTopics.includes(log.topics[0])
}

function isTransfer({ address, topics }: EventLog, { token, from, to }: Draw): boolean {
  return sameAccount(address, token) && topics.join() === `${transferTopic},0x${word(from)},0x${word(to)}`
}

/** For a transaction that is known to have called the proxy with this payment. */
export function wentThrough(logs: readonly EventLog[], draw: Draw): boolean {
  return logs.some((log) => isSettled(log, draw)) && logs.some((log) => isTransfer(log, draw))
}

export function paysInFull(log: EventLog, draw: Draw): boolean {
  return isTransfer(log, draw) && log.data === `0x${word(draw.amount)}`
}

/**
 * How many transfers like this payment's the proxy made. Each is followed by the proxy's event with only the token's
 * other events between, and none is the transfer of an EIP-3009 authorization, which is another payment's.
 */
export function countDraws(logs: readonly EventLog[], draw: Draw): number {
  let count = 0
  let authorized = false
  let drawn = false
  for (const log of logs) {
    if (!sameAccount(log.address, draw.token)) {
      if (drawn && isSettled(log, draw)) count++
      drawn = false
    } else if (log.topics[0] === usedTopic) {
      authorized = true
    } else if (log.topics[0] === transferTopic) {
      drawn = !authorized && paysInFull(log, draw)
      authorized = false
    }
  }
  return count
}

/** The nonces of the payments on these terms that a transaction names, this one's among them or not. */
export function noncesNamed(transaction: MinedTransaction, draw: Draw): bigint[] {
  const { scheme, token, ceiling, amount, from, to } = draw
  const rest = `${scheme === 'upto' ? word(amount) : ''}${word(from)}${word(to)}`
  const terms = `${word(token)}${word(ceiling)}(.{64}).{64}${rest}`
  const input = transaction.input.toLowerCase()
  if (isDirect(transaction)) {
    // The proxy's own event comes last, and says which of its functions ran.
    const last = transaction.logs.at(-1)
    if (!last || !isSettled(last, draw)) return []
    const nonce = new RegExp(`^${terms}`).exec(input.slice(permitOffset(last.topics[0] === sponsoredTopic)))?.[1]
    return nonce ? [BigInt(`0x${nonce}`)] : []
  }
  // Only our signer can settle `upto`, and it calls the proxy itself.
  if (scheme === 'upto') return []
  return [...new Set([...input.matchAll(new RegExp(`(?=${terms})`, 'g'))].map(([, nonce]) => BigInt(`0x${nonce}`)))]
}

/** A call straight to a proxy settles the one payment in its arguments, whatever else its input holds. */
export function isDirect({ to }: MinedTransaction): boolean {
  return to !== null && Object.values(proxies).some((proxy) => sameAccount(proxy, to))
}
