import { readAccount } from '../client/account.js'
import { AccessTokens } from './access-tokens.js'
import { Agents } from './agents.js'
import { createDelegations, type Delegations } from './delegations.js'
import { asPaymentsError, withTypedErrors } from './error.js'
import { Link } from './link.js'
import { type ExchangeOptions, exchangeOf, httpUrl } from './options.js'
import { createPlans, type Plans } from './plans.js'
import type { Session } from './session.js'

/** The part of `Payments` that runs anywhere, a browser included. */
export abstract class Client {
  readonly plans: Plans
  readonly agents: Agents
  readonly x402: AccessTokens
  readonly delegation: Delegations
  protected readonly link: Link
  readonly #session: Session

  protected constructor(options: ExchangeOptions, session: Session) {
    const rpcUrl = options.rpcUrl === undefined ? undefined : httpUrl('rpcUrl', options.rpcUrl)
    this.#session = session
    this.link = new Link(exchangeOf(options), session, signerOf(options), rpcUrl)
    this.plans = createPlans(this.link)
    this.agents = new Agents(this.link)
    this.x402 = new AccessTokens(this.link)
    this.delegation = withTypedErrors(createDelegations(this.link, this.link.signer))
  }

  get isLoggedIn(): boolean {
    return this.#session.apiKey !== ''
  }

  /** Sends the browser to the exchange's login page, which comes back to `returnUrl` with an API key. */
  connect(): void {
    this.#session.connect()
  }

  /** Forgets the API key. It stays good until it expires or is revoked. */
  logout(): void {
    this.#session.logout()
  }

  /** The account that the API key names. The admin token names none. */
  getAccountAddress(): string | undefined {
    const [, claims = ''] = this.#session.apiKey.split('.')
    try {
      const { sub } = JSON.parse(atob(claims.replaceAll('-', '+').replaceAll('_', '/')))
      return typeof sub === 'string' ? sub : undefined
    } catch {
      return undefined
    }
  }
}

function signerOf({ signer }: ExchangeOptions) {
  try {
    return typeof signer === 'string' ? readAccount('signer', signer) : signer
  } catch (error) {
    throw asPaymentsError(error)
  }
}
