import type { Chain } from '../../chain/chain.js'
import { paymentUsed } from '../../ledger/funds.js'
import type { Funds } from '../../ledger/hold.js'
import { balanceCall, numberIn } from '../evm/erc20.js'
import { allowanceCall, bitmapCall, isSpent, permitNonceCall } from './contracts.js'
import { claimPrefix } from './draw.js'
import type { Approval, Authorization } from './payload.js'
import { allowanceRequired } from './terms.js'

interface Standing {
  readonly funds: Funds & { readonly balance: bigint }
  /** The permit, if the payment needs it. */
  readonly approval: Approval | undefined
  /** The chain's time, in seconds. */
  readonly timestamp: number
}

/**
 * What a payer can pay by Permit2, and which of `claims` can draw no more, at one block.
 * Throws when the payment's nonce is spent, or nothing gives it an allowance.
 *
 * A permit replaces the allowance with one payment's amount. So it is used only where the allowance falls short,
 * and then leaves no room for another payment in flight, which would find the allowance gone or the permit stale.
 */
export async function readStanding(
  { reader, config }: Chain,
  authorization: Authorization,
  offered: Approval | undefined,
  claims: readonly string[] = [],
): Promise<Standing> {
  const { from, nonce } = authorization
  const { token, amount } = authorization.permitted
  const prefix = claimPrefix(config.network, from)
  const others = claims.filter((claim) => claim.startsWith(prefix)).map((claim) => BigInt(claim.slice(prefix.length)))
  const { results, block, timestamp } = await reader.latest([
    balanceCall(token, from),
    allowanceCall(token, from),
    bitmapCall(from, nonce),
    ...others.map((other) => bitmapCall(from, other)),
    ...(offered ? [permitNonceCall(token, from)] : []),
  ])
  const [balance, allowed, bitmap, ...rest] = results
  if (isSpent(bitmap, nonce)) throw paymentUsed()
  const allowance = numberIn(allowed)
  const short = allowance < amount
  const next = rest[others.length]
  const approval = short && next?.length === 66 && BigInt(next) === offered?.nonce ? offered : undefined
  if (short && !approval) throw allowanceRequired(authorization, allowance, offered !== undefined)
  const reflects = new Set(others.filter((other, index) => isSpent(rest[index], other)).map((other) => prefix + other))
  const funds = { balance: numberIn(balance), allowance: approval ? amount : allowance, block, reflects }
  return { funds, approval, timestamp }
}
