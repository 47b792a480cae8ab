import type { CheckerOptions } from './options.js'
import type { Classified, DomainResult, EmailResult, UrlResult } from './results.js'

export interface HttpRequest {
  readonly method?: 'GET' | 'HEAD' | 'POST'
  readonly headers?: Readonly<Record<string, string>>
  readonly body?: string
  /** How much of the reply's body to read. A longer one fails the request. By default none is read. */
  readonly maxBytes?: number
  readonly signal?: AbortSignal
}

export interface HttpReply {
  readonly status: number
  readonly headers: Readonly<Record<string, string | string[] | undefined>>
  readonly body: string
}

/** The checks never reject for what they are given or for what the network does. Each queues within the limits. */
export interface Checker {
  email(address: string): Promise<EmailResult>
  /** The result of `email` when it needs no I/O: the address is obviously invalid, or its domain is cached. */
  knownEmail(address: string): EmailResult | undefined
  url(url: string, options?: { readonly followRedirects?: boolean }): Promise<UrlResult>
  domain(name: string): Promise<DomainResult>
  /** One guarded request, as for a webhook. It follows no redirect, and rejects with `PrivateAddressError`. */
  request(url: string, request?: HttpRequest): Promise<HttpReply>
  /** Rejects with an `InputError` for a URL that `request` is sure to refuse. It sends nothing to that URL. */
  assertPublicUrl(url: string): Promise<void>
  /** Ends the lookups and connections under way. */
  close(): Promise<void>
}

function unbuilt(): never {
  throw new Error('The checks are not built yet')
}

export const createChecker: (options?: CheckerOptions) => Checker = unbuilt
/** Reads the `VALIDATOR_*` variables. */
export const checkerOptionsFromEnv: (env: Readonly<Record<string, string | undefined>>) => CheckerOptions = unbuilt
export const classifyEmail: (item: string) => Classified = unbuilt
export const classifyUrl: (item: string) => Classified = unbuilt
export const itemType: (item: string) => 'email' | 'url' | 'unknown' = unbuilt
