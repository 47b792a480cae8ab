import type * as x402 from '@x402/evm'
import { toFunctionSelector } from 'viem/utils'
import type { Chain } from '../../chain/chain.js'
import { type ContractCall, word } from '../../chain/multicall.js'
import type { Address, Hex } from '../../values/address.js'
import { numberIn } from '../evm/erc20.js'

export type SchemeName = 'exact' | 'upto'

/* Start-up needs the addresses without loading the library, so its types hold them to its own. */

export const permit2Address: typeof x402.PERMIT2_ADDRESS = '0x000000000022D473030F116dDEE9F6B43aC78BA3'

export const proxies: {
  readonly exact: typeof x402.x402ExactPermit2ProxyAddress
  readonly upto: typeof x402.x402UptoPermit2ProxyAddress
} = { exact: '0x402085c248EeA27D92E8b30b2C58ed07f9E20001', upto: '0x4020A4f3b7b90ccA423B9fabCc0CE57C6C240002' }

const bitmapSelector = toFunctionSelector('nonceBitmap(address,uint256)')
const allowanceSelector = toFunctionSelector('allowance(address,address)')
const noncesSelector = toFunctionSelector('nonces(address)')

/** Which of the contracts a chain has, in one read. */
export async function deployed({ reader }: Chain): Promise<Record<'permit2' | SchemeName, boolean>> {
  const data = toFunctionSelector('PERMIT2()')
  const { results } = await reader.latest([
    bitmapCall(permit2Address, 0n),
    { to: proxies.exact, data },
    { to: proxies.upto, data },
  ])
  const [bitmap, exact, upto] = results
  const named = `0x${word(permit2Address)}`
  return { permit2: bitmap?.length === 66, exact: exact === named, upto: upto === named }
}

/** Reads the 256 nonces among which this one is. */
export function bitmapCall(owner: Address, nonce: bigint): ContractCall {
  return { to: permit2Address, data: `${bitmapSelector}${word(owner)}${word(nonce >> 8n)}` }
}

/** Used, on whatever permit, or invalidated. */
export function isSpent(bitmap: Hex | undefined, nonce: bigint): boolean {
  return ((numberIn(bitmap) >> (nonce & 255n)) & 1n) === 1n
}

export function allowanceCall(token: Address, owner: Address): ContractCall {
  return { to: token, data: `${allowanceSelector}${word(owner)}${word(permit2Address)}` }
}

/** The nonce of the owner's next EIP-2612 permit. */
export function permitNonceCall(token: Address, owner: Address): ContractCall {
  return { to: token, data: `${noncesSelector}${word(owner)}` }
}
