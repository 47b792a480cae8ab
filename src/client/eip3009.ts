import { bytesToHex, encodeFunctionData, parseAbi } from 'viem/utils'
import { type Address, type Hex, toAddress } from '../values/address.js'
import type { Price } from '../values/network.js'
import type { Account } from './account.js'
import type { PayableAsset } from './assets.js'
import type { ChainView } from './chain-view.js'

/** Lets whoever holds it move `value` to `to`, once, until `validBefore`. */
export interface Authorization {
  readonly asset: PayableAsset
  readonly message: {
    readonly from: Address
    readonly to: Address
    readonly value: bigint
    readonly validAfter: bigint
    readonly validBefore: bigint
    readonly nonce: Hex
  }
  readonly signature: Hex
}

const fields = [
  { name: 'from', type: 'address' },
  { name: 'to', type: 'address' },
  { name: 'value', type: 'uint256' },
  { name: 'validAfter', type: 'uint256' },
  { name: 'validBefore', type: 'uint256' },
  { name: 'nonce', type: 'bytes32' },
] as const

const abi = parseAbi(['function authorizationState(address authorizer, bytes32 nonce) view returns (bool)'])

/** Seconds past its expiry before an authorization is given up, in case the chain's last blocks are replaced. */
const reorgMargin = 30n

/** Signs for `price`, good for `lifetime` seconds. One to receive can be submitted only by its payee. */
export async function authorize(
  account: Pick<Account, 'address' | 'signTypedData'>,
  asset: PayableAsset,
  price: Price,
  lifetime: number,
  nonce: Hex = randomWord(),
  primaryType: `${'Transfer' | 'Receive'}WithAuthorization` = 'TransferWithAuthorization',
): Promise<Authorization> {
  const message = {
    from: toAddress(account.address),
    to: toAddress(price.payTo),
    value: price.amount,
    validAfter: 0n,
    validBefore: BigInt(Math.floor(Date.now() / 1000) + lifetime),
    nonce,
  }
  const domain = { name: asset.name, version: asset.version, chainId: asset.chainId, verifyingContract: asset.address }
  const types = { [primaryType]: fields } as Record<typeof primaryType, typeof fields>
  const signature = await account.signTypedData({ domain, types, primaryType, message })
  return { asset, message, signature }
}

export function randomWord(): Hex {
  return bytesToHex(crypto.getRandomValues(new Uint8Array(32)))
}

export function secondsLeft({ message }: Authorization): number {
  return Number(message.validBefore) - Date.now() / 1000
}

/** What became of an authorization, once the chain's own clock has put that beyond change. */
export async function fateOf({ asset, message }: Authorization, chain: ChainView): Promise<'used' | 'void' | 'open'> {
  if (chain.chainId !== asset.chainId || chain.timestamp < message.validBefore + reorgMargin) return 'open'
  const data = encodeFunctionData({ abi, args: [message.from, message.nonce] })
  return (await chain.call(asset.address, data)) === 0n ? 'void' : 'used'
}
