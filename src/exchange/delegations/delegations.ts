import type { ChainAsset } from '../../config/config.js'
import { ApiKeys } from '../../ledger/api-keys.js'
import { delegationNotFound } from '../../ledger/delegation-desk.js'
import { type Delegation, Delegations } from '../../ledger/delegations.js'
import type { Station } from '../../rails/evm/station.js'
import { type Address, sameAccount } from '../../values/address.js'
import { isId, newId } from '../../values/id.js'
import { isDollarCoin } from '../../values/money.js'
import type { Token } from '../../values/network.js'
import { Problem } from '../../values/problem.js'
import type { Exchange } from '../exchange.js'
import { endWithKey } from '../market/api-keys.js'
import { findOffer } from '../market/plan-offer.js'
import { planNotFound } from '../market/terms.js'
import type { OpenExchange } from '../open.js'

/** An account, and the API key by which it acts, if it has one. */
export interface Delegator {
  readonly account: Address
  readonly keyId?: string | undefined
}

export interface TokenChoice {
  readonly network?: string | undefined
  readonly token?: string | undefined
}

interface Terms extends TokenChoice {
  readonly spendingLimitCents?: number | undefined
  readonly spendingLimit?: string | undefined
  readonly durationSecs: number
  readonly planId?: string | undefined
  readonly maxTransactions?: number | undefined
  readonly apiKeyId?: string | undefined
}

/** By default, the first token that can be delegated. */
export function chooseToken(
  { stations }: OpenExchange,
  { network, token }: TokenChoice,
): { station: Station; asset: ChainAsset } {
  const all = stations.flatMap((station) =>
    station.chain.config.assets.flatMap((asset) =>
      asset.transfer === 'tempo' ? [] : { station, asset, on: station.chain.config.network },
    ),
  )
  const chosen = all.find(
    ({ asset, on }) => on === (network ?? on) && sameAccount(asset.address, token ?? asset.address),
  )
  if (chosen) return chosen
  if (all.length === 0) {
    const detail = 'Delegations need an EVM chain with `rpcUrl`, and this exchange has none. Pay with a signature.'
    throw new Problem(501, 'delegations_unavailable', detail)
  }
  const names = all.map(({ asset, on }) => `${asset.symbol} at ${asset.address} on ${on}`)
  throw new Problem(422, 'token_not_supported', `That token cannot be delegated here. Choose ${names.join(' or ')}.`)
}

/** A cent in a token's smallest unit, if it is a dollar coin. */
export function centOf({ symbol, decimals }: Token): bigint | undefined {
  return isDollarCoin(symbol) && decimals >= 2 ? 10n ** BigInt(decimals - 2) : undefined
}

/** It takes no signature and moves nothing. It can pay only as far as the account's wallet has been funded. */
export async function createDelegation(exchange: OpenExchange, by: Delegator, terms: Terms): Promise<Delegation> {
  const { spendingLimit, spendingLimitCents = 0, planId, apiKeyId } = terms
  const { store } = exchange.ledger
  const { station, asset } = chooseToken(exchange, terms)
  const cent = centOf(asset)
  if (spendingLimit === undefined && cent === undefined) {
    const detail = `${asset.symbol} is not a dollar coin, so it has no cents. Give spendingLimit, in its smallest unit.`
    throw new Problem(400, 'malformed_request', detail)
  }
  if (planId !== undefined && !(await findOffer(exchange, planId))) throw planNotFound()
  if (apiKeyId !== undefined && (await new ApiKeys(store).find('id', apiKeyId))?.account !== by.account) {
    throw new Problem(404, 'key_not_found', 'apiKeyId is not an API key of this account. List your keys.')
  }
  const createdAt = exchange.now()
  return new Delegations(store).add({
    ...{ id: newId('dlg', createdAt), account: by.account, madeBy: by.keyId ?? null, onlyKey: apiKeyId ?? null },
    ...{ network: station.chain.config.network, asset: asset.address },
    cap: spendingLimit === undefined ? BigInt(spendingLimitCents) * (cent ?? 0n) : BigInt(spendingLimit),
    ...{ plan: planId ?? null, maxOrders: terms.maxTransactions ?? null },
    ...{ createdAt, expiresAt: await endWithKey(exchange, by.keyId, createdAt + terms.durationSecs * 1000) },
  })
}

/** Another account's is as good as none. */
export async function ownDelegation({ ledger }: Exchange, account: string, id: string): Promise<Delegation> {
  const delegation = isId(id) ? await new Delegations(ledger.store).get(id) : undefined
  if (delegation?.account !== account) throw delegationNotFound()
  return delegation
}

/** The delegation, if it is one that this key may use for this plan. What it has left is decided at each order. */
export async function delegationFor(exchange: Exchange, by: Delegator, id: string, plan: string): Promise<Delegation> {
  const delegation = await ownDelegation(exchange, by.account, id)
  const refusal = (fault: string) => new Problem(403, 'delegation_not_allowed', `The delegation ${fault}. Use another.`)
  if (plan !== (delegation.plan ?? plan)) throw refusal(`pays only for the plan ${delegation.plan}`)
  if (!takesKey(delegation, by)) throw refusal(`is only for the API key ${delegation.onlyKey}`)
  return delegation
}

export function takesKey({ onlyKey }: Delegation, { keyId }: Delegator): boolean {
  return onlyKey === null || onlyKey === keyId
}
