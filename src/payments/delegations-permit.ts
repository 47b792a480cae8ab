import type { z } from 'zod'
import type { fundingRequest, fundingView } from '../api/delegation/schemas.js'
import type { Account } from '../client/account.js'
import { sameAccount, toAddress } from '../values/address.js'
import { usdcByNetwork } from '../values/network.js'
import { permitTypes } from '../values/permit.js'
import { InputError } from '../values/problem.js'

type Funding = z.infer<typeof fundingView>

interface Limit {
  readonly token?: string | undefined
  readonly spendingLimit?: bigint | undefined
  readonly spendingLimitCents?: number | undefined
}

const permitLifetime = 3600
const usdcPerCent = 10_000n

/**
 * The allowance to sign for a new delegation, if any. It is the limit that the caller wrote, in a token that they
 * named or that is known to be USDC, so nothing that the exchange says can make the wallet give more.
 */
export function allowanceFor(funding: Funding, { token, spendingLimit, spendingLimitCents = 0 }: Limit) {
  const usdc = usdcByNetwork[`eip155:${funding.permit?.chainId}`]
  const isUsdc = usdc !== undefined && sameAccount(usdc.address, funding.token)
  const amount = spendingLimit ?? BigInt(spendingLimitCents) * usdcPerCent
  const known = isUsdc || (spendingLimit !== undefined && token !== undefined)
  const named = token === undefined || sameAccount(token, funding.token)
  return funding.permit && known && named && BigInt(funding.allowance) < amount ? amount : undefined
}

export async function signPermit(
  signer: Pick<Account, 'address' | 'signTypedData'>,
  { network, token, symbol, owner, spender, permit }: Funding,
  value: bigint,
): Promise<z.input<typeof fundingRequest>> {
  if (typeof value !== 'bigint' || value < 0n) throw new InputError('An allowance is a bigint of 0 or more.')
  if (!permit) throw new InputError(`${symbol} takes no permits. Send approve(${spender}, ${value}) from the wallet.`)
  if (!sameAccount(signer.address, owner)) {
    throw new InputError(`The API key is for ${owner}, and the signer is ${signer.address}. Use one wallet for both.`)
  }
  const { nonce, ...domain } = permit
  const deadline = BigInt(Math.floor(Date.now() / 1000) + permitLifetime)
  const signature = await signer.signTypedData({
    domain: { ...domain, verifyingContract: toAddress(token) },
    types: permitTypes,
    primaryType: 'Permit',
    message: { owner: toAddress(owner), spender: toAddress(spender), value, nonce: BigInt(nonce), deadline },
  })
  return { network, token, amount: String(value), deadline: String(deadline), signature }
}
