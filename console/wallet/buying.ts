// All that the pages take from the client. It is large, so they import it when it is first needed.
import { erc20Abi, erc721Abi, parseAbi } from 'viem'
import { encodeFunctionData } from 'viem/utils'
import { z } from 'zod'
import { address, type OnChainOffer } from '../../src/client/documents.js'
import { callAsHolder, documentOf, exchangeCall } from '../../src/client/exchange-requests.js'
import { readLine } from '../../src/client/line.js'
import { readAddress } from '../../src/client/on-chain.js'
import { evmNetwork } from '../../src/rights/terms.js'
import { hashOf } from '../../src/rights/token-ids.js'
import { InputError, Problem } from '../../src/values/problem.js'
import type { Transact, Wallet } from './wallet.js'

export { createBuyer, openVoucher, receiptOf } from '../../src/client/index.js'
export { problemOf } from '../../src/client/refusal.js'

const registryAbi = parseAbi(['function acceptOnce(bytes32 offer, address holder, bytes32 purchase) payable'])

/** Asks one of Scrip's own routes, and proves the wallet's address if that is asked for. */
async function ask<T>(wallet: Wallet | undefined, method: string, path: string[], schema: z.ZodType<T>): Promise<T> {
  const call = exchangeCall(location.origin, method, path)
  return documentOf(call, await callAsHolder(readLine({}), call, wallet), schema)
}

export function startCheckout(wallet: Wallet | undefined, offer: string) {
  const checkout = z.object({ id: z.string(), url: z.url({ protocol: /^https?$/ }), secret: z.string() })
  return ask(wallet, 'POST', ['offers', offer, 'checkout'], checkout)
}

/** The registry takes one payment for each `purchase`. */
export function acceptOnChain(wallet: Wallet, terms: OnChainOffer, purchase: string): Transact {
  const { network, registry, token, amount, offer } = terms
  const native = BigInt(token) === 0n
  const approval = encodeFunctionData({ abi: erc20Abi, functionName: 'approve', args: [registry, amount] })
  const approve = wallet.transaction(network, { to: token, data: approval })
  const data = encodeFunctionData({ abi: registryAbi, args: [offer, wallet.address, hashOf(purchase)] })
  const accept = wallet.transaction(network, { to: registry, data, value: native ? amount : 0n })
  return async () => {
    if (!native) await approve()
    return accept()
  }
}

export async function transfer(wallet: Wallet, voucher: string, typed: string): Promise<Transact> {
  const to = readAddress('The new holder', typed.trim())
  if (to === wallet.address || BigInt(to) === 0n) throw new InputError("Give the new holder's own address.")
  const token = z.object({ network: evmNetwork, registry: address, tokenId: z.coerce.bigint(), minted: z.boolean() })
  const { network, registry, tokenId, minted } = await ask(wallet, 'GET', ['vouchers', voucher, 'token'], token)
  if (!minted) throw new Problem(409, 'not_minted', 'The voucher is not on chain yet. Try again in a few seconds.')
  const args = [wallet.address, to, tokenId] as const
  const data = encodeFunctionData({ abi: erc721Abi, functionName: 'safeTransferFrom', args })
  return wallet.transaction(network, { to: registry, data })
}
