import { toFunctionSelector } from 'viem/utils'
import { type ContractCall, word } from '../../chain/multicall.js'
import type { ChainAsset } from '../../config/config.js'
import type { Address, Hex } from '../../values/address.js'
import { Problem } from '../../values/problem.js'
import { balanceCall, numberIn } from '../evm/erc20.js'
import { simulate } from '../evm/simulate.js'
import type { Station } from '../evm/station.js'
import { permitNonceCall } from '../permit2/contracts.js'
import { send } from './spender.js'

/** One wallet's allowance to the spender, in one token. */
export interface Source {
  readonly station: Station
  readonly asset: ChainAsset
  readonly owner: Address
  readonly spender: Address
}

export interface Funding {
  readonly balance: bigint
  readonly allowance: bigint
  /** Absent when the token takes no EIP-2612 permits. */
  readonly permit: { readonly name: string; readonly version: string; readonly nonce: bigint } | undefined
}

interface Permit {
  readonly amount: bigint
  readonly deadline: bigint
  /** Of 65 bytes. */
  readonly signature: string
}

const allowanceSelector = toFunctionSelector('allowance(address,address)')
const permitSelector = toFunctionSelector('permit(address,address,uint256,uint256,uint8,bytes32,bytes32)')
const permitsPerDay = 10
const day = 86_400_000

export function allowanceCall(token: Address, owner: Address, spender: Address): ContractCall {
  return { to: token, data: `${allowanceSelector}${word(owner)}${word(spender)}` }
}

export async function readFunding({ station, asset, owner, spender }: Source): Promise<Funding> {
  const { address: token, name, version } = asset
  const calls = [balanceCall(token, owner), allowanceCall(token, owner, spender), permitNonceCall(token, owner)]
  const [balance, allowance, nonce] = (await station.chain.reader.latest(calls)).results
  const permits = name !== undefined && version !== undefined && nonce?.length === 66
  const permit = permits ? { name, version, nonce: BigInt(nonce) } : undefined
  return { balance: numberIn(balance), allowance: numberIn(allowance), permit }
}

/** Carries a wallet's permit to the token, at the signer's cost. The token judges it, and takes it once. */
export async function fund(source: Source, permit: Permit): Promise<Funding> {
  const { station, asset, owner, spender } = source
  const before = await readFunding(source)
  if (before.allowance === permit.amount) return before
  if (!before.permit) {
    const detail = `${asset.symbol} takes no permits. Send approve(${spender}, ${permit.amount}) from the wallet.`
    throw new Problem(409, 'permit_not_supported', detail)
  }
  if (before.balance === 0n && permit.amount > before.allowance) {
    throw new Problem(402, 'insufficient_funds', `${owner} has no ${asset.symbol} to delegate. Add funds.`)
  }
  await station.sender.affordableGas()
  const call = permitCall(source, permit)
  const gas = await simulate(station, call)
  if (gas !== undefined) {
    await takeTurn(source)
    await send(station, call, gas)
  }
  const after = await readFunding(source)
  // A pull may have drawn on the allowance already.
  const taken = gas !== undefined && after.permit?.nonce !== before.permit.nonce
  if (taken || after.allowance === permit.amount) return after
  if (gas === undefined) {
    const detail = `The token refused the permit. Sign it as ${owner}, for the spender ${spender}, with the nonce ${before.permit.nonce} and a deadline to come.`
    throw new Problem(400, 'invalid_permit', detail)
  }
  const detail = 'The permit was sent, and is not in a block yet. Send the same one again in a moment.'
  throw new Problem(503, 'funding_pending', detail, { retryAfter: 2 })
}

function permitCall({ asset, owner, spender }: Source, { amount, deadline, signature }: Permit): ContractCall {
  const v = Number.parseInt(signature.slice(130), 16)
  const words = [owner, spender, amount, deadline, v < 2 ? v + 27 : v].map(word).join('')
  return { to: asset.address, data: `${permitSelector}${words}${signature.slice(2, 130)}` satisfies Hex }
}

/** A permit costs the signer gas and earns nothing. */
async function takeTurn({ station: { ledger, now }, owner, spender }: Source): Promise<void> {
  const until = now() - (now() % day) + day
  for (let turn = 0; turn < permitsPerDay; turn++) {
    if (await ledger.claimOnce({ id: `permit/${owner}/${until}/${turn}`, until })) return
  }
  const detail = `The exchange carries ${permitsPerDay} permits a day for a wallet. Wait, or send approve(${spender}, amount) from it.`
  throw new Problem(429, 'too_many_permits', detail, { retryAfter: Math.ceil((until - now()) / 1000) })
}
