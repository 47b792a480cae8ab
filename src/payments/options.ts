import type { Account } from '../client/account.js'
import { PaymentsError } from './error.js'

/** A value as well as a type, so that a plain import of it works. */
export const EnvironmentName = { sandbox: 'sandbox', live: 'live', custom: 'custom' } as const
export type EnvironmentName = keyof typeof EnvironmentName

export interface ExchangeOptions {
  /** `sandbox` is the local `scrip dev`. The others need `url`. */
  readonly environment?: EnvironmentName | undefined
  /** The exchange. It takes the place of the environment's. */
  readonly url?: string | URL | undefined
  /** The buyer's wallet: a private key, or an account such as viem's. It signs here, and is never sent. */
  readonly signer?: string | Account | undefined
  /** A node that the buyer trusts, for a plan that is paid by a transaction of the signer's own. */
  readonly rpcUrl?: string | undefined
}

export interface PaymentOptions extends ExchangeOptions {
  /** An API key of that exchange. */
  readonly nvmApiKey: string
}

export interface BrowserOptions extends ExchangeOptions {
  /** Where the login page sends the browser back to. It is on the origin of the page that calls `connect`. */
  readonly returnUrl: string
  readonly nvmApiKey?: string | undefined
}

const sandbox = 'http://127.0.0.1:4020'

/** No hosted service stands behind any name. */
export function exchangeOf({ environment, url }: ExchangeOptions): URL {
  if (environment !== undefined && !Object.hasOwn(EnvironmentName, environment)) {
    throw new PaymentsError(`environment ${JSON.stringify(environment)}: write sandbox, live or custom.`)
  }
  if (url !== undefined) return new URL(httpUrl('url', url).origin)
  if (environment === 'sandbox') return new URL(sandbox)
  throw new PaymentsError(
    `${environment ? `The environment ${environment} names` : 'The options name'} no exchange. Give its url, or environment: 'sandbox' for the local scrip dev.`,
  )
}

export function httpUrl(name: string, typed: string | URL): URL {
  if (/^https?:\/\/[^/]/i.test(String(typed)) && URL.canParse(String(typed))) return new URL(typed)
  throw new PaymentsError(`${name} ${JSON.stringify(typed)}: write a URL that starts with http:// or https://.`)
}

/** No error repeats the key. */
export function apiKeyOf({ nvmApiKey }: Partial<Pick<BrowserOptions, 'nvmApiKey'>>): string {
  const key = typeof nvmApiKey === 'string' ? nvmApiKey.trim() : ''
  if (/^[!-~]+$/.test(key)) return key
  throw new PaymentsError("nvmApiKey is missing or has spaces. Give an API key of the exchange's.")
}
