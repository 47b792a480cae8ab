import { InputError, PrivateAddressError } from '../../index.js'
import { Dns } from './dns.js'
import { DomainCheck } from './domain.js'
import { EmailCheck } from './email.js'
import { Http, type HttpReply, type HttpRequest, portOf } from './http.js'
import { Network } from './network.js'
import { type CheckerOptions, settingsOf } from './options.js'
import { Rdap } from './rdap.js'
import { Registrations } from './registration.js'
import { Rests } from './rests.js'
import type { DomainResult, EmailResult, UrlResult } from './results.js'
import { SmtpProbe } from './smtp.js'
import { hostOf, parseUrl } from './syntax.js'
import { checkUrl } from './url.js'
import { Whois } from './whois.js'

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
  /** Ends the lookups and connections under way. Their checks then answer as for a failed lookup. */
  close(): Promise<void>
}

/**
 * The checks, with the caches and limits that they share. Make one for a process.
 *
 * @example
 * const checker = createChecker(checkerOptionsFromEnv(process.env))
 * const result = checker.knownEmail(address) ?? (await checker.email(address))
 */
export function createChecker(options: CheckerOptions = {}): Checker {
  const settings = settingsOf(options)
  const dns = new Dns(settings)
  const network = new Network(settings, dns)
  const web = new Http(network, false)
  const registryWeb = new Http(network, true)
  const registrations = new Registrations(settings, [
    new Rdap(settings, registryWeb, new Rests(settings)),
    new Whois(settings, network, new Rests(settings)),
  ])
  const smtp = settings.smtp && new SmtpProbe(settings, settings.smtp, network)
  const emails = new EmailCheck(settings, dns, registrations, smtp)
  const domains = new DomainCheck(settings, dns, registrations, network)

  return {
    email: (address) => emails.check(address),
    knownEmail: (address) => emails.known(address),
    url: (url, { followRedirects = true } = {}) => checkUrl(web, url, followRedirects),
    domain: (name) => domains.check(name),
    request: async (url, request) => web.request(webUrl(url), request),
    async assertPublicUrl(text) {
      const url = webUrl(text)
      await network.checked(hostOf(url), portOf(url)).catch((error) => {
        if (error instanceof PrivateAddressError) throw error
      })
    },
    async close() {
      for (const part of [dns, network, web, registryWeb]) part.close()
    },
  }
}

function webUrl(text: string): URL {
  const url = parseUrl(text)
  if (!url) throw new InputError('The URL cannot be read. Write it in full, as in https://example.com/hook')
  return url
}
