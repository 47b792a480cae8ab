import { encodeFunctionData, hashMessage, numberToHex, parseAbi } from 'viem/utils'
import { RpcError } from '../../chain/rpc.js'
import type { Hex } from '../../values/address.js'
import { unavailable } from '../evm/erc20.js'
import type { Station } from '../evm/station.js'

const abi = parseAbi(['function isValidSignature(bytes32 digest, bytes signature) view returns (bytes4)'])
const approval = '0x1626ba7e'.padEnd(66, '0')

/** Whether a smart wallet takes a signature of a message for its own, by ERC-1271. */
export async function walletApproves({ chain }: Station, to: string, message: string, signature: Hex) {
  const data = encodeFunctionData({ abi, args: [hashMessage(message), signature] })
  const call = { to, data, gas: numberToHex(chain.config.smartWallets.gas) }
  const answer = await chain.rpc
    .request<Hex>('eth_call', [call, 'latest'])
    .catch((error) => (error instanceof RpcError ? undefined : unavailable(error)))
  return answer === approval
}
