import type { z } from 'zod'
import * as schemas from '../api/delegation/schemas.js'
import { orderView } from '../api/market/schemas.js'
import { type Account, walletRequired } from '../client/account.js'
import { InputError } from '../values/problem.js'
import type { Connection } from './connection.js'
import { allowanceFor, signPermit } from './delegations-permit.js'
import { requester } from './delegations-request.js'

type Delegation = z.infer<typeof schemas.delegationView>
type Funding = z.infer<typeof schemas.fundingView>
type Subscription = z.infer<typeof schemas.subscriptionView>
type TokenChoice = z.input<typeof schemas.fundingQuery>
type Paging = { readonly page?: number; readonly offset?: number }

type DelegationTerms = Omit<z.input<typeof schemas.delegationRequest>, 'spendingLimit'> & {
  /** In the token's smallest unit, in place of `spendingLimitCents`. */
  readonly spendingLimit?: bigint | undefined
}

export interface Delegations {
  /** With a signer, it first raises the wallet's allowance to this delegation's limit, if it is lower. */
  createDelegation(terms: DelegationTerms): Promise<Delegation>
  getDelegation(delegationId: string): Promise<Delegation>
  /** `accessible` keeps to those that this API key can use now. */
  listDelegations(query?: Paging & { readonly accessible?: boolean }): Promise<z.infer<typeof schemas.delegationPage>>
  revokeDelegation(delegationId: string): Promise<Delegation>
  getFunding(token?: TokenChoice): Promise<Funding>
  /** Sets what all of the wallet's delegations may draw, in the token's smallest unit. It takes no gas. */
  fund(amount: bigint, token?: TokenChoice): Promise<Funding>
  /** A repeat with the same `idempotencyKey` is not charged again. */
  orderPlan(
    delegationId: string,
    planId: string,
    options?: { readonly idempotencyKey?: string | undefined },
  ): Promise<z.infer<typeof orderView>>
  /** Orders the plan now, and again in each period. */
  subscribe(delegationId: string, planId: string, options?: { readonly periodSecs?: number }): Promise<Subscription>
  listSubscriptions(query?: Paging): Promise<z.infer<typeof schemas.subscriptionPage>>
  cancelSubscription(subscriptionId: string): Promise<Subscription>
}

/** A buyer's delegations. Only funding takes the signer. */
export function createDelegations(
  connection: Pick<Connection, 'url' | 'apiKey'>,
  signer?: Pick<Account, 'address' | 'signTypedData'>,
): Delegations {
  const { delegationView, fundingView, subscriptionView } = schemas
  const request = requester(connection)
  const getFunding = (query: TokenChoice = {}) => request('GET', ['funding'], fundingView, { query })

  async function permit(funding: Funding, amount: bigint): Promise<Funding> {
    if (!signer) throw walletRequired('Funding a delegation takes a signature')
    return request('POST', ['funding'], fundingView, { json: await signPermit(signer, funding, amount) })
  }

  return {
    getFunding,
    fund: async (amount, token) => permit(await getFunding(token), amount),
    async createDelegation(terms) {
      const json = { ...terms, spendingLimit: terms.spendingLimit?.toString() }
      const fault = schemas.delegationRequest.safeParse(json).error?.issues[0]
      if (fault) throw new InputError(`createDelegation: ${[...fault.path, fault.message].join(' ')}.`)
      if (signer) {
        const funding = await getFunding({ network: terms.network, token: terms.token })
        const amount = allowanceFor(funding, terms)
        if (amount !== undefined) await permit(funding, amount)
      }
      return request('POST', [], delegationView, { json })
    },
    getDelegation: (id) => request('GET', [id], delegationView),
    listDelegations: (query = {}) => request('GET', [], schemas.delegationPage, { query }),
    revokeDelegation: (id) => request('DELETE', [id], delegationView),
    orderPlan: (id, planId, { idempotencyKey = crypto.randomUUID() } = {}) =>
      request('POST', [id, 'orders'], orderView, { json: { planId }, idempotencyKey }),
    subscribe: (id, planId, options) =>
      request('POST', [id, 'subscriptions'], subscriptionView, { json: { ...options, planId } }),
    listSubscriptions: (query = {}) => request('GET', ['subscriptions'], schemas.subscriptionPage, { query }),
    cancelSubscription: (id) => request('DELETE', ['subscriptions', id], subscriptionView),
  }
}
