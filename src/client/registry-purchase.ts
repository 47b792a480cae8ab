import { BaseError, ContractFunctionRevertedError, createPublicClient, erc20Abi, http, type PublicClient } from 'viem'
import { encodeFunctionData, keccak256 } from 'viem/utils'
import { InstrumentRegistry } from '../chain/artifacts.js'
import { acceptedTokenId, hashOf } from '../rights/token-ids.js'
import type { Address, Hex } from '../values/address.js'
import { chainIdOf } from '../values/network.js'
import { Problem } from '../values/problem.js'
import type { Account } from './account.js'
import type { Fetch } from './call.js'
import { pause } from './delivery.js'
import type { OnChainOffer } from './documents.js'

export interface Order {
  readonly offer: OnChainOffer
  readonly holder: Address
  /** The registry takes one payment for each. */
  readonly idempotencyKey: string
  /** Counts the price against the buyer's limits, or throws. What it returns takes the price off again. */
  count(): Promise<() => void>
  readonly signal: AbortSignal | undefined
}

export interface Payer {
  readonly account: Pick<Account, 'address'> & Required<Pick<Account, 'signTransaction'>>
  readonly rpcUrl: URL
  readonly fetch: Fetch
}

const { abi } = InstrumentRegistry
/** The seller names the contract, so it could otherwise burn any amount of the buyer's gas. */
const mostGas = 2_000_000n
const longestWait = 120_000

/** Accepts an offer in its registry, unless this order was accepted before. */
export async function purchase(payer: Payer, order: Order): Promise<{ tokenId: bigint; transaction?: Hex }> {
  const { offer, holder, idempotencyKey } = order
  const client = createPublicClient({ transport: http(payer.rpcUrl.href, { fetchFn: payer.fetch }) })
  const args = [offer.offer, holder, hashOf(idempotencyKey)] as const
  const tokenId = acceptedTokenId(payer.account.address, ...args)
  const registry = { address: offer.registry, abi }
  const exists = async () =>
    (await client.readContract({ ...registry, functionName: 'instrumentOf', args: [tokenId] })).issuedAt > 0n
  let uncount = () => {}
  let raw: Hex
  try {
    const chainId = await client.getChainId()
    if (chainId !== chainIdOf(offer.network)) {
      const detail = `The offer is on ${offer.network}, and the buyer's node on eip155:${chainId}. Change the RPC URL.`
      throw new Problem(400, 'wrong_network', detail)
    }
    if (await exists()) return { tokenId }
    await checkTerms(client, order)
    uncount = await order.count()
    const sign = signerOn(client, payer, chainId)
    const native = BigInt(offer.token) === 0n
    if (!native) {
      await approve(client, payer, order, (...transaction) => {
        // The seller names the contract, and can take an allowance whatever happens next.
        uncount = () => {}
        return sign(...transaction)
      })
    }
    const call = { ...registry, functionName: 'acceptOnce', args, value: native ? offer.amount : 0n } as const
    await client.simulateContract({ ...call, account: payer.account.address })
    order.signal?.throwIfAborted()
    raw = await sign(offer.registry, encodeFunctionData(call), call.value)
  } catch (error) {
    uncount()
    throw error instanceof BaseError ? notAccepted(reasonOf(error)) : error
  }
  const succeeded = await land(client, raw, order)
  if (succeeded) return { tokenId, transaction: keccak256(raw) }
  // Another try of the same order may have come first.
  if (await exists().catch(() => false)) return { tokenId }
  if (succeeded === undefined) {
    const detail = `The transaction ${keccak256(raw)} is not mined yet. Accept again on chain with the idempotency key ${idempotencyKey}, which cannot pay for these terms twice.`
    throw new Problem(504, 'outcome_unknown', detail, { idempotencyKey })
  }
  uncount()
  throw notAccepted(`the transaction ${keccak256(raw)} reverted`)
}

/** The buyer's limits were applied to the catalogue's word, so the chain must agree with it. */
async function checkTerms(client: PublicClient, { offer, holder }: Order): Promise<void> {
  const registry = { address: offer.registry, abi, args: [offer.offer] } as const
  const [open, terms] = await Promise.all([
    client.readContract({ ...registry, functionName: 'isOpen' }),
    client.readContract({ ...registry, functionName: 'termsOf' }),
  ])
  if (!open) throw notAccepted('it is withdrawn, or not published yet')
  if (terms.token !== offer.token || terms.price !== offer.amount || terms.contentHash !== offer.contentHash) {
    throw notAccepted('its terms on chain are not those in the catalogue')
  }
  // Found out now, before an approval has been counted against the budget.
  const trial = { ...registry, functionName: 'hadTrial', args: [terms.issuer, terms.trial, holder] } as const
  if (await client.readContract(trial)) throw notAccepted('the registry says TrialUsed')
}

type Sign = (to: Address, data: Hex, value: bigint) => Promise<Hex>

function signerOn(client: PublicClient, { account }: Payer, chainId: number): Sign {
  return async (to, data, value) => {
    const [estimate, nonce, fees] = await Promise.all([
      client.estimateGas({ account: account.address, to, data, value }),
      client.getTransactionCount({ address: account.address, blockTag: 'pending' }),
      client.estimateFeesPerGas(),
    ])
    if (estimate > mostGas) throw notAccepted(`it needs ${estimate} gas, and the buyer spends at most ${mostGas}`)
    const gas = (estimate * 5n) / 4n
    if ((await client.getBalance({ address: account.address })) < value + gas * fees.maxFeePerGas) {
      throw notAccepted(`${account.address} has too little of the native coin for the transaction`)
    }
    return account.signTransaction({ type: 'eip1559', chainId, to, data, value, gas, nonce, ...fees })
  }
}

/** Allows the registry the price and no more. */
async function approve(client: PublicClient, { account }: Payer, order: Order, sign: Sign): Promise<void> {
  const { token, registry, amount } = order.offer
  const contract = { address: token, abi: erc20Abi } as const
  const [balance, allowed] = await Promise.all([
    client.readContract({ ...contract, functionName: 'balanceOf', args: [account.address] }),
    client.readContract({ ...contract, functionName: 'allowance', args: [account.address, registry] }),
  ])
  if (balance < amount) throw notAccepted(`${account.address} has ${balance} of the ${amount} units that it costs`)
  if (allowed === amount) return
  // Some tokens only change an allowance to or from zero.
  for (const units of allowed > 0n ? [0n, amount] : [amount]) {
    const data = encodeFunctionData({ abi: erc20Abi, functionName: 'approve', args: [registry, units] })
    if (!(await land(client, await sign(token, data, 0n), order))) throw notAccepted('the token was not approved')
  }
}

/** Whether a transaction succeeded, or `undefined` if that is not known in time. Only these bytes are ever sent. */
async function land(client: PublicClient, raw: Hex, { signal }: Order): Promise<boolean | undefined> {
  const end = Date.now() + longestWait
  for (let wait = 25; Date.now() < end && !signal?.aborted; wait = Math.min(2000, wait * 2)) {
    // A node refuses what it has already, and may have taken what it failed to answer. The receipt tells.
    await client.sendRawTransaction({ serializedTransaction: raw }).catch(() => {})
    const receipt = await client.getTransactionReceipt({ hash: keccak256(raw) }).catch(() => undefined)
    if (receipt) return receipt.status === 'success'
    await pause(wait, signal)
  }
  return undefined
}

/** viem's whole message has the node's URL, which often holds an API key. */
function reasonOf(error: BaseError): string {
  const revert = error.walk((cause) => cause instanceof ContractFunctionRevertedError)
  const name = revert instanceof ContractFunctionRevertedError ? revert.data?.errorName : undefined
  return name && name !== 'Error'
    ? `the registry says ${name}`
    : error.shortMessage.replace(/\s+/g, ' ').replace(/\.$/, '')
}

function notAccepted(reason: string): Problem {
  return new Problem(
    402,
    'not_accepted',
    `The offer was not accepted on chain: ${reason}. No voucher was bought; a token that was approved stays so.`,
  )
}
