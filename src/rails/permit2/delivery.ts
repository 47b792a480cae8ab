import { decodeAggregate, encodeAggregate } from '../../chain/multicall.js'
import { quantity } from '../../chain/rpc.js'
import type { Payment } from '../../ledger/payments.js'
import { type Address, type Hex, sameAccount } from '../../values/address.js'
import { InputError, messageOf, Problem } from '../../values/problem.js'
import { balanceCall, numberIn, unavailable } from '../evm/erc20.js'
import type { Station } from '../evm/station.js'
import type { Settler } from '../rail.js'
import { callOf, type Draw, drawOf } from './draw.js'

/** Throws when a payment would move other amounts than its own. One that would fail is left to `simulate`. */
export type CheckDelivery = (draw: Draw) => Promise<void>

/** For four balances, on top of the payment. */
const readingGas = 300_000

/**
 * A token's events need not show its fee, so a payment is tried between readings of both balances. `upto` has to
 * come from the signer, which is given Multicall3's code for the length of the `eth_call`.
 */
export async function deliveryCheck({ chain, signer }: Station): Promise<CheckDelivery> {
  const { rpc, config } = chain
  const { Multicall3 } = await import('../../chain/artifacts.js')
  const code = await rpc.request<Hex>('eth_call', [{ data: Multicall3.bytecode }, 'latest'])
  const gas = quantity(config.smartWallets.gas + readingGas)

  async function asSigner(calls: Parameters<typeof encodeAggregate>[0]) {
    const call = { to: signer.address, data: encodeAggregate(calls), gas }
    const result = await rpc.request<Hex>('eth_call', [call, 'latest', { [signer.address]: { code } }])
    return decodeAggregate(result, calls.length)
  }

  await asSigner([]).catch((error) => {
    throw new InputError(
      `${config.network}: \`transfer: permit2\` needs a node whose eth_call takes state overrides (${messageOf(error)}). Change \`rpcUrl\`.`,
    )
  })

  return async (draw) => {
    const { token, from, to, amount } = draw
    if (amount === 0n || sameAccount(from, to)) return
    const balances = [balanceCall(token, from), balanceCall(token, to)]
    const [payer, payee, settled, payerAfter, payeeAfter] = await asSigner([...balances, callOf(draw), ...balances])
    if (settled === undefined) return
    const [paid, received] = [numberIn(payer) - numberIn(payerAfter), numberIn(payeeAfter) - numberIn(payee)]
    if (paid === amount && received === amount) return
    const detail = `A transfer of ${amount} of this token would take ${paid} and deliver ${received}. Nothing was charged: pay in another token.`
    throw new Problem(402, 'transfer_fee', detail, { reason: 'permit2_simulation_failed' })
  }
}

/** A token may begin to take a fee while the work runs, so it is tried again before the payment leaves. */
export function checkingFirst(settler: Settler, check: CheckDelivery): Settler {
  const { network, method, timeout } = settler
  return {
    ...{ network, method, timeout },
    async settle(payment) {
      await check(drawOf(payment as Payment<Address>)).catch(unavailable)
      return settler.settle(payment)
    },
  }
}
