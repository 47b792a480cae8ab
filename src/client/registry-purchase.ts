import { BaseError, type Client, ContractFunctionRevertedError } from 'viem'
import { getChainId, readContract, simulateContract } from 'viem/actions'
import { encodeFunctionData, keccak256 } from 'viem/utils'
import { InstrumentRegistry } from '../chain/artifacts.js'
import { acceptedTokenId, hashOf } from '../rights/token-ids.js'
import type { Address, Hex } from '../values/address.js'
import { chainIdOf } from '../values/network.js'
import { Problem } from '../values/problem.js'
import type { OnChainOffer } from './documents.js'
import type { Payer } from './on-chain.js'
import { clientAt, Transactions } from './transactions.js'

export interface Order {
  readonly offer: OnChainOffer
  readonly holder: Address
  /** The registry takes one payment for each. */
  readonly idempotencyKey: string
  /** Counts the price against the buyer's limits, or throws. What it returns takes the price off again. */
  count(): Promise<() => void>
  readonly signal: AbortSignal | undefined
}

const { abi } = InstrumentRegistry
/** An estimate of 2,000,000, with its margin. */
const mostGas = 2_500_000n

/** Accepts an offer in its registry, unless this order was accepted before. */
export async function purchase(payer: Payer, order: Order): Promise<{ tokenId: bigint; transaction?: Hex }> {
  const { offer, holder, idempotencyKey, signal } = order
  const client = clientAt(payer.rpcUrl, payer.fetch)
  const transactions = new Transactions(client, payer.account, { network: offer.network, mostGas, signal })
  const args = [offer.offer, holder, hashOf(idempotencyKey)] as const
  const tokenId = acceptedTokenId(payer.account.address, ...args)
  const registry = { address: offer.registry, abi }
  const exists = async () =>
    (await readContract(client, { ...registry, functionName: 'instrumentOf', args: [tokenId] })).issuedAt > 0n
  let uncount = () => {}
  let raw: Hex
  try {
    const chainId = await getChainId(client)
    if (chainId !== chainIdOf(offer.network)) {
      const detail = `The offer is on ${offer.network}, and the buyer's node on eip155:${chainId}. Change the RPC URL.`
      throw new Problem(400, 'wrong_network', detail)
    }
    if (await exists()) return { tokenId }
    await checkTerms(client, order)
    uncount = await order.count()
    const native = BigInt(offer.token) === 0n
    if (!native) {
      await transactions.allow(offer.token, offer.registry, offer.amount, () => {
        // The seller names the contract, and can take an allowance whatever happens next.
        uncount = () => {}
      })
    }
    const call = { ...registry, functionName: 'acceptOnce', args, value: native ? offer.amount : 0n } as const
    await simulateContract(client, { ...call, account: payer.account.address })
    raw = await transactions.sign({ to: offer.registry, data: encodeFunctionData(call), value: call.value })
  } catch (error) {
    uncount()
    if (error instanceof BaseError) throw notAccepted(reasonOf(error))
    const refused = error instanceof Problem && /gas|funds|^transaction_|outcome_unknown/.test(error.code)
    throw refused ? notAccepted(error.message.replace(/\.( .*)?$/, '')) : error
  }
  const ending = await transactions.land(raw).then(
    () => 'succeeded',
    (error: Problem) => error.code,
  )
  if (ending === 'succeeded') return { tokenId, transaction: keccak256(raw) }
  // Another try of the same order may have come first.
  if (await exists().catch(() => false)) return { tokenId }
  // What replaced it may be this purchase at a higher fee, so only a revert takes the price off.
  if (ending !== 'transaction_reverted') {
    const detail = `The transaction ${keccak256(raw)} is not mined yet. Accept again on chain with the idempotency key ${idempotencyKey}, which cannot pay for these terms twice.`
    throw new Problem(504, 'outcome_unknown', detail, { idempotencyKey })
  }
  uncount()
  throw notAccepted(`the transaction ${keccak256(raw)} reverted`)
}

/** The buyer's limits were applied to the catalogue's word, so the chain must agree with it. */
async function checkTerms(client: Client, { offer, holder }: Order): Promise<void> {
  const registry = { address: offer.registry, abi, args: [offer.offer] } as const
  const [open, terms] = await Promise.all([
    readContract(client, { ...registry, functionName: 'isOpen' }),
    readContract(client, { ...registry, functionName: 'termsOf' }),
  ])
  if (!open) throw notAccepted('it is withdrawn, or not published yet')
  if (terms.token !== offer.token || terms.price !== offer.amount || terms.contentHash !== offer.contentHash) {
    throw notAccepted('its terms on chain are not those in the catalogue')
  }
  // Found out now, before an approval has been counted against the budget.
  const trial = { ...registry, functionName: 'hadTrial', args: [terms.issuer, terms.trial, holder] } as const
  if (await readContract(client, trial)) throw notAccepted('the registry says TrialUsed')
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
