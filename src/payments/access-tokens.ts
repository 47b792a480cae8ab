import type { z } from 'zod'
import type { tokenView } from '../api/market/schemas.js'
import { specs } from '../api/market/specs.js'
import { PaymentsError } from './error.js'
import type { Link } from './link.js'

export interface X402TokenOptions {
  /** The most credits that the token will ever spend. */
  readonly creditLimit?: bigint | undefined
  readonly expiresAt?: Date | undefined
  readonly label?: string | undefined
  /** Tops the plan up from this delegation when its credits run out. */
  readonly delegationConfig?: { readonly delegationId: string } | undefined
}

/** What the exchange knows of a token. The token itself is shown once. */
export type AccessTokenRecord = z.output<typeof tokenView>

export class AccessTokens {
  readonly #link: Link

  constructor(link: Link) {
    this.#link = link
  }

  /** A token that spends this account's credits on a plan. With `agentId`, it is good at that agent alone. */
  async getX402AccessToken(
    planId: string,
    agentId?: string,
    { creditLimit, expiresAt, label, delegationConfig }: X402TokenOptions = {},
  ): Promise<AccessTokenRecord & { accessToken: string }> {
    if (delegationConfig && !delegationConfig.delegationId) {
      throw new PaymentsError('delegationConfig needs a delegationId. Get one from delegation.createDelegation().')
    }
    if (expiresAt && Number.isNaN(new Date(expiresAt).getTime())) {
      throw new PaymentsError('expiresAt is not a valid date. Give a time to come, or none.')
    }
    const delegationId = delegationConfig?.delegationId
    const json = { planId, agentId, creditLimit: creditLimit?.toString(), expiresAt, label, delegationId }
    return this.#link.ask(specs.issueToken, { json })
  }

  /** `next` is the `after` of the following page. */
  listAccessTokens(
    query: { planId?: string | undefined; after?: string | undefined } = {},
  ): Promise<{ tokens: AccessTokenRecord[]; next: string | null }> {
    return this.#link.ask(specs.listTokens, { query })
  }

  revokeAccessToken(id: string): Promise<AccessTokenRecord> {
    return this.#link.ask(specs.revokeToken, { ids: [id] })
  }
}
