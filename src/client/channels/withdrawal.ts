import type { Client } from 'viem'
import { getBlock, readContract } from 'viem/actions'
import { encodeFunctionData, parseAbi } from 'viem/utils'
import { chainProblem } from '../chain-problem.js'
import type { Payer } from '../on-chain.js'
import { clientAt, Transactions } from '../transactions.js'
import { channelContract } from './batch-settlement.js'
import type { StoredChannel } from './store.js'
import type { Tab } from './tab.js'

const abi = parseAbi([
  'struct Config { address payer; address payerAuthorizer; address receiver; address receiverAuthorizer; address token; uint40 withdrawDelay; bytes32 salt; }',
  'function channels(bytes32 id) view returns (uint128 balance, uint128 totalClaimed)',
  'function pendingWithdrawals(bytes32 id) view returns (uint128 amount, uint40 initiatedAt)',
  'function initiateWithdraw(Config config, uint128 amount)',
  'function finalizeWithdraw(Config config)',
])

const mostGas = 500_000n

/** Takes a forced withdrawal's next step, if one is due. It goes by the chain's state, so it is safe to repeat. */
export async function withdraw(payer: Payer, tab: Tab, signal: AbortSignal | undefined): Promise<void> {
  const { network, config } = tab.channel
  const client = clientAt(payer.rpcUrl, payer.fetch)
  const transactions = new Transactions(client, payer.account, { network, mostGas, signal })
  try {
    await transactions.checkNetwork()
    const { free, due } = await stateOf(client, tab.channel)
    // An idle chain's last block may be far behind the next.
    const now = Math.max(Date.now(), Number((await getBlock(client)).timestamp) * 1000)
    if (free > 0n && (due === undefined || due <= now)) {
      const data =
        due === undefined
          ? encodeFunctionData({ abi, functionName: 'initiateWithdraw', args: [config, free] })
          : encodeFunctionData({ abi, functionName: 'finalizeWithdraw', args: [config] })
      const raw = await transactions.sign({ to: channelContract, data })
      await tab.update({ status: 'closing' })
      await transactions.land(raw)
    }
    await followChain(client, tab)
  } catch (error) {
    throw chainProblem(error, config.payer)
  }
}

/** Holds a seller's word on a refund to the chain. It says whether the node is one of the channel's network. */
export async function confirmRefund({ rpcUrl, fetch }: Omit<Payer, 'account'>, tab: Tab): Promise<boolean> {
  const client = clientAt(rpcUrl, fetch)
  try {
    if (`eip155:${Number(await client.request({ method: 'eth_chainId' }))}` !== tab.channel.network) return false
    await followChain(client, tab)
    return true
  } catch (error) {
    throw chainProblem(error, tab.channel.config.payer)
  }
}

async function followChain(client: Client, tab: Tab): Promise<void> {
  const { balance, claimed, free, due } = await stateOf(client, tab.channel)
  const { charged } = tab.channel
  await tab.update({
    status: free > 0n ? 'closing' : 'closed',
    balance: String(balance),
    charged: free > 0n && BigInt(charged) > claimed ? charged : String(claimed),
    withdrawableAt: free > 0n ? due : undefined,
  })
}

async function stateOf(client: Client, { id, config }: StoredChannel) {
  const contract = { address: channelContract, abi, args: [id] } as const
  const [[balance, claimed], [, initiatedAt]] = await Promise.all([
    readContract(client, { ...contract, functionName: 'channels' }),
    readContract(client, { ...contract, functionName: 'pendingWithdrawals' }),
  ])
  const due = initiatedAt === 0 ? undefined : (initiatedAt + config.withdrawDelay) * 1000
  return { balance, claimed, free: balance - claimed, due }
}
