import type { Payment } from '../../ledger/payments.js'
import type { Address } from '../../values/address.js'
import { Follower } from '../follower.js'
import type { OrderOf } from './order.js'
import { Pursuit } from './pursuit.js'
import type { Station } from './station.js'

const longestPatience = 10_000

/** Settles one method's orders on one network, with the station's signer. */
export function evmSettler(station: Station, method: string, orderOf: OrderOf): Follower {
  const { network, settleTimeout: timeout } = station.chain.config
  const patience = Math.min(longestPatience, timeout / 3)
  const pursuit = (payment: Payment, signal: AbortSignal) => {
    const own = payment as Payment<Address>
    return new Pursuit({ ...station, signal, patience }, own, orderOf(own))
  }
  return new Follower({
    ...{ network, method, timeout, ledger: station.ledger },
    pursue: (payment, sent, signal) => pursuit(payment, signal).run(sent),
    review: (payment, signal) => pursuit(payment, signal).review(),
  })
}
