import { hash } from 'node:crypto'
import { multicall3Abi } from 'viem'
import { encodeFunctionData, isErc6492Signature, parseErc6492Signature } from 'viem/utils'
import { type Signature, splitSignature } from '../../chain/curve.js'
import type { ContractCall } from '../../chain/multicall.js'
import { type Address, type Hex, sameAccount } from '../../values/address.js'
import { multicallAddress } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import { payloadReader } from '../x402/payload.js'
import { unavailable } from './erc20.js'
import type { Station } from './station.js'

/** What only the payer's own contract can judge, by ERC-1271. Nothing shows that it is good but a simulation. */
export interface WalletSignature {
  readonly bytes: Hex
  /** Creates the wallet, which has no code yet. */
  readonly deploy?: ContractCall | undefined
}

/**
 * A key's signature that is the payer's, or one for the payer's wallet to judge. Nothing when it can be neither.
 * `payer` is in lower case.
 */
export async function readSignature(
  { chain }: Pick<Station, 'chain'>,
  payer: Address,
  digest: Uint8Array,
  signed: Hex,
): Promise<Signature | WalletSignature | undefined> {
  const signature = splitSignature(signed)
  if (signature && (await chain.curve.recover(digest, signature)) === payer) return signature
  const { signature: bytes, address: factory, data } = unwrap(signed)
  const code = await chain.rpc.request<Hex>('eth_getCode', [payer, 'latest']).catch(unavailable)
  if (code.length > 2) return { bytes }
  if (!factory || !data) return undefined
  if (!chain.reader.multicall || !chain.config.smartWallets.factories.some((each) => sameAccount(each, factory))) {
    const detail = `The wallet does not exist yet, and this seller deploys none from the factory ${factory}. Deploy it first.`
    throw new Problem(402, 'factory_not_allowed', detail, { reason: 'eip6492_factory_not_allowed' })
  }
  return { bytes, deploy: { to: factory, data } }
}

function unwrap(signed: Hex): { signature: Hex; address?: Address | undefined; data?: Hex | undefined } {
  try {
    return isErc6492Signature(signed) ? parseErc6492Signature(signed) : { signature: signed }
  } catch {
    throw payloadReader.malformed('signature: it ends as an ERC-6492 signature does, and is not one')
  }
}

/** The scope of a tender that anyone could have made up: only the same payment finds its answers. */
export function scopeOf(claim: string, signed: Hex): string {
  return `${claim}/${hash('sha256', signed, 'base64url')}`
}

/** Creates the wallet first, unless someone has meanwhile. The call then comes from Multicall3, not the signer. */
export function afterDeploying({ deploy }: WalletSignature, call: ContractCall): ContractCall {
  if (!deploy) return call
  const calls = [
    { target: deploy.to, allowFailure: true, callData: deploy.data },
    { target: call.to, allowFailure: false, callData: call.data },
  ]
  const data = encodeFunctionData({ abi: multicall3Abi, functionName: 'aggregate3', args: [calls] })
  return { to: multicallAddress, data }
}

export function walletRefused({ chain }: Pick<Station, 'chain'>): Problem {
  const gas = chain.config.smartWallets.gas
  const detail = `The payer's wallet did not accept the signature, or the transfer took more than ${gas} gas. Sign a new payment.`
  return new Problem(402, 'invalid_signature', detail)
}
