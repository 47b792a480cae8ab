import { randomBytes } from 'node:crypto'
import { type Address, type Hex, numberToHex } from 'viem'
import { generatePrivateKey, privateKeyToAddress } from 'viem/accounts'
import { loadCurve } from '../../src/chain/curve.js'
import type { Anvil } from '../../src/chain/local/anvil.js'
import { digester } from '../../src/rails/eip3009/authorization.js'
import { localNetwork, usdcByNetwork } from '../../src/values/network.js'
import { inSeconds, paymentHeader } from '../support/x402.js'
import { type Call, callsPerVoucher } from './plan.js'

const asset = usdcByNetwork[localNetwork]
const payerCount = 24

/** More than a voucher's calls need, so that a credit spent twice shows in what is left. */
export const voucherCredits = 2 * callsPerVoucher

export function priceOf({ route }: Call): bigint {
  return route === 'purchase' ? 5000n : 1000n
}

/** A nonce begins with its call's id, so the chain alone tells what each payment was for. */
export function callIdOf(nonce: Hex): number {
  return Number(nonce.slice(0, 18))
}

/** Signs a new payment for a call, and gives its header. */
export type Pay = (call: Call) => Promise<Record<string, string>>

/** Funds a few payers, so that each has several calls in flight. */
export async function openPurses({ rpc }: Anvil, payTo: Address): Promise<Pay> {
  const curve = await loadCurve()
  const digest = digester(curve, asset, 84532)
  const payers = Array.from({ length: payerCount }, generatePrivateKey).map((key) => ({
    key,
    from: privateKeyToAddress(key),
  }))
  for (const { from } of payers) await rpc('anvil_dealERC20', [from, asset.address, numberToHex(10n ** 12n)])

  return async (call) => {
    const { key, from } = payers[call.id % payerCount] as (typeof payers)[number]
    const value = priceOf(call)
    const nonce: Hex = `${numberToHex(call.id, { size: 8 })}${randomBytes(24).toString('hex')}`
    const authorization = { from, to: payTo, value, validAfter: 0n, validBefore: inSeconds(3600), nonce }
    const { r, s, yParity } = await curve.sign(digest(authorization), key)
    const signature = `${r}${s.slice(2)}${(27 + yParity).toString(16)}`
    const accepted = { scheme: 'exact', network: localNetwork, asset: asset.address, amount: value, payTo }
    return paymentHeader({ x402Version: 2, accepted, payload: { authorization, signature } })
  }
}
