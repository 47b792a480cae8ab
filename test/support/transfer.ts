import { type Address, encodeFunctionData, erc20Abi, type Hex, parseEther, parseGwei } from 'viem'
import type { TestChain } from './chain.js'
import { usdc } from './x402.js'

/** `payment_methods.x402` of a 402. */
export interface Asked {
  readonly units: string
  readonly recipient: Address
  readonly nonce: string
  readonly sign: string
  readonly signature_required: boolean
}

export async function askAt(url: string, method = 'GET'): Promise<Asked> {
  const body = (await (await fetch(url, { method })).json()) as { payment_methods: { x402: Asked } }
  return body.payment_methods.x402
}

export function proofHeader(proof: object): Record<string, string> {
  return { 'x-payment-proof': JSON.stringify(proof) }
}

/** A buyer with viem and gas. A transfer that it cannot afford is mined, and reverts. */
export async function transferrer(chain: TestChain, units: bigint) {
  const { account, address } = await chain.wallet(units)
  await chain.client.setBalance({ address, value: parseEther('10') })
  let nonce = 0
  let queue: Promise<unknown> = Promise.resolve()

  function send(data: Hex): Promise<Hex> {
    const terms = { chainId: 84532, to: usdc, data, nonce: nonce++, gas: 200_000n, maxFeePerGas: parseGwei('100') }
    const sent = queue.then(async () => {
      const raw = await account.signTransaction(terms)
      return (await chain.rpc<{ transactionHash: Hex }>('eth_sendRawTransactionSync', [raw])).transactionHash
    })
    queue = sent
    return sent
  }

  const transfer = ({ recipient, units }: Pick<Asked, 'recipient' | 'units'>) =>
    send(encodeFunctionData({ abi: erc20Abi, functionName: 'transfer', args: [recipient, BigInt(units)] }))

  async function prove({ nonce, sign }: Asked, hash: Hex) {
    const signature = await account.signMessage({ message: sign.replace('{tx_hash}', hash) })
    return { tx_hash: hash, nonce, payer: address, signature }
  }

  const pay = async (asked: Asked) => prove(asked, await transfer(asked))
  return { account, send, transfer, prove, pay }
}
