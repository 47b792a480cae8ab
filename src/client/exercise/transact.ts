import { createClient, custom, type LocalAccount } from 'viem'
import { prepareTransactionRequest } from 'viem/actions'
import { keccak256, parseTransaction } from 'viem/utils'
import { type ChainCall, type Node, type Step, unmet } from '../../rights/condition.js'
import { confirmedBlock } from '../../rights/on-chain.js'
import type { Hex } from '../../values/address.js'
import { pause } from '../../values/clock.js'
import { chainIdOf } from '../../values/network.js'
import { InputError, Problem } from '../../values/problem.js'

const longestWait = 120_000
/** A provider may count a nonce a little before it serves the receipt. */
const nodeLag = 10_000

/**
 * Sends a call and waits for it. The signed transaction is noted before it leaves, so a resumed step sends that
 * same one again, and the chain takes it once.
 */
export async function transact(
  account: LocalAccount,
  node: Node,
  call: ChainCall,
  step: Step | undefined,
): Promise<Hex> {
  const noted = typeof step?.hint === 'string' ? (step.hint as Hex) : undefined
  const raw = noted ?? (await sign(account, node, call))
  if (!noted) await step?.note(raw)
  const hash = keccak256(raw)
  const receiptNow = () => node.request<{ status: Hex; blockNumber: Hex } | null>('eth_getTransactionReceipt', [hash])
  const { nonce = 0 } = parseTransaction(raw)
  const nonceIsSpent = async () => {
    const block = `0x${(await confirmedBlock(node)).toString(16)}`
    return Number(await node.request<Hex>('eth_getTransactionCount', [account.address, block])) > nonce
  }
  let refusal: unknown
  for (let waited = 0, wait = 25; waited < longestWait; waited += wait, wait = Math.min(1000, wait * 2)) {
    const receipt = await receiptNow()
    if (receipt && Number(receipt.blockNumber) <= (await confirmedBlock(node))) {
      if (Number(receipt.status) === 1) return hash
      await step?.note(undefined)
      throw unmet(`Transaction ${hash} reverted, and did nothing. Find out why before you try again.`)
    }
    if (!receipt && waited > nodeLag && (await nonceIsSpent()) && !(await receiptNow())) {
      await step?.note(undefined)
      const detail = `Another transaction of ${account.address} took the nonce of ${hash}. See what it did before you try again.`
      throw new Problem(409, 'transaction_replaced', detail)
    }
    if (!receipt) {
      refusal = await node.request('eth_sendRawTransaction', [raw]).then(
        () => undefined,
        (error) => error,
      )
      if (/insufficient funds/i.test(String(refusal))) break
    }
    await pause(wait)
  }
  const cause = /insufficient funds/i.test(String(refusal))
    ? `${account.address} cannot pay for it`
    : 'it is not confirmed yet'
  const detail = `Transaction ${hash} is open: ${cause}. Resume to go on with it.`
  throw new Problem(504, 'outcome_unknown', detail, { transaction: hash })
}

async function sign(account: LocalAccount, node: Node, { network, to, data, value }: ChainCall): Promise<Hex> {
  const chainId = Number(await node.request<Hex>('eth_chainId', []))
  if (chainId !== chainIdOf(network))
    throw new InputError(`The node for ${network} serves chain ${chainId}. Correct rpcUrls.`)
  const transport = custom({ request: ({ method, params }) => node.request(method, params ?? []) }, { retryCount: 0 })
  const request = await prepareTransactionRequest(createClient({ transport }), {
    account,
    chain: null,
    chainId,
    to,
    data,
    value,
  })
  return account.signTransaction(request as Parameters<LocalAccount['signTransaction']>[0])
}
