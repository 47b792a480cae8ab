import type { Chain } from '../../chain/chain.js'
import type { Payment } from '../../ledger/payments.js'
import { method as eip3009Name } from '../../rails/eip3009/order.js'
import { pause } from '../../values/clock.js'
import { InputError } from '../../values/problem.js'
import { nodeFailed } from '../networks.js'
import { eip3009 } from './eip3009.js'
import type { Method, Outcome, Transfer } from './method.js'

type Named = Pick<Payment, 'id' | 'method'>

/** By a payment's `method`. A new one is registered here. */
const methods = new Map<string, Method>([[eip3009Name, eip3009]])

export function methodOf({ id, method }: Named): Method {
  const found = methods.get(method)
  if (found) return found
  throw new InputError(`${id} was paid by ${JSON.stringify(method)}, which this Scrip cannot check. Upgrade Scrip.`)
}

/** A payment's outcome, once its confirmations are in. A node that still cannot tell is an error. */
export async function knownOutcome(chain: Chain, payment: Transfer & Named): Promise<Outcome> {
  const { network, settleTimeout } = chain.config
  for (const end = performance.now() + settleTimeout; ; await pause(250)) {
    const outcome = await methodOf(payment).outcome(chain, payment)
    if (outcome.is !== 'unknown') return outcome
    if (performance.now() > end) throw nodeFailed(network, `it cannot tell how ${payment.id} ended`)
  }
}
