import {
  permit2WitnessTypes,
  uptoPermit2WitnessTypes,
  x402ExactPermit2ProxyABI,
  x402UptoPermit2ProxyABI,
} from '@x402/evm'
import type { TypedData } from 'viem'
import { encodeFunctionData, hashTypedData } from 'viem/utils'
import { bytesOf } from '../../chain/curve.js'
import type { Hex } from '../../values/address.js'
import { permit2Address, type SchemeName } from './contracts.js'
import type { Approval, Authorization } from './payload.js'

/* All that needs x402's library, which is slow to load. Import this file only with `import()`. */

const types: Record<SchemeName, TypedData> = { exact: permit2WitnessTypes, upto: uptoPermit2WitnessTypes }
const abis: Record<SchemeName, readonly unknown[]> = { exact: x402ExactPermit2ProxyABI, upto: x402UptoPermit2ProxyABI }

export function digestOf(scheme: SchemeName, chainId: number, message: Authorization): Buffer {
  const domain = { name: 'Permit2', chainId, verifyingContract: permit2Address }
  const typed: Record<string, unknown> = types[scheme]
  return bytesOf(hashTypedData({ domain, types: typed, primaryType: 'PermitWitnessTransferFrom', message }))
}

/** The call to the scheme's proxy that draws the whole of the permitted amount. */
export function settleData(scheme: SchemeName, authorization: Authorization, signature: Hex, approval?: Approval): Hex {
  const { from, permitted, witness } = authorization
  const args = [authorization, ...(scheme === 'upto' ? [permitted.amount] : []), from, witness, signature]
  const abi = abis[scheme]
  if (!approval) return encodeFunctionData({ abi, functionName: 'settle', args })
  const { amount: value, deadline, signature: signed } = approval
  const v = Number.parseInt(signed.slice(130), 16)
  const permit = { value, deadline, r: signed.slice(0, 66), s: `0x${signed.slice(66, 130)}`, v: v < 2 ? v + 27 : v }
  return encodeFunctionData({ abi, functionName: 'settleWithPermit', args: [permit, ...args] })
}
