import { Cache, failureMs, type Timed } from './cache.js'
import type { Dns } from './dns.js'
import { findRoute, type MailRoute, noRoute } from './mx.js'
import { isDisposable, standingOfTld } from './names.js'
import { type Network, reasonOf } from './network.js'
import type { Settings } from './options.js'
import { type Age, noAge, type Registrations, youngDays } from './registration.js'
import type { DomainResult } from './results.js'
import { parseDomain } from './syntax.js'

interface Certificate {
  /** `null` when the domain has no web address, or the lookup failed. */
  readonly isValid: boolean | null
  readonly expiresAt: number | null
  readonly hasFailed: boolean
}

type Findings = readonly [MailRoute, Age, Certificate]

const noCertificate: Certificate = { isValid: null, expiresAt: null, hasFailed: false }
const day = 86_400_000
const keptMs = 300_000

export class DomainCheck {
  readonly #certificates: Cache<Certificate>

  constructor(
    private readonly settings: Settings,
    private readonly dns: Dns,
    private readonly registrations: Registrations,
    private readonly network: Network,
  ) {
    this.#certificates = new Cache(settings.cacheSize, settings.clock)
  }

  async check(text: string): Promise<DomainResult> {
    const started = performance.now()
    const parsed = parseDomain(text.trim().replace(/\.$/, ''))
    const name = typeof parsed === 'string' && standingOfTld(parsed) !== 'unknown' ? parsed : undefined
    const findings: Findings = name ? await this.#lookUp(name) : [noRoute('unknown_tld'), noAge, noCertificate]
    const [{ check: mx }, age, { isValid, expiresAt }] = findings
    const is_disposable = name !== undefined && isDisposable(name)
    const [recommended_action, action_reason] = judge(is_disposable, findings)
    return {
      domain: text,
      has_mx: mx.passed,
      mx_records: mx.records,
      is_disposable,
      is_parked: mx.reason === 'parked_domain',
      age_days: age.days,
      registrar: age.registrar,
      ssl_valid: isValid,
      ssl_expires_in_days: expiresAt === null ? null : Math.floor((expiresAt - this.settings.clock()) / day),
      recommended_action,
      action_reason,
      processing_time_ms: Math.round(performance.now() - started),
    }
  }

  async #lookUp(name: string): Promise<Findings> {
    const [route, age, certificate] = await Promise.all([
      findRoute(this.dns, name),
      this.registrations.ageOf(name),
      this.#certificates.get(name, (own) => this.#readCertificate(own)),
    ])
    return [route.value, age.value, certificate.value]
  }

  async #readCertificate(name: string): Promise<Timed<Certificate>> {
    const { clock } = this.settings
    const value = await this.network
      .converse(name, 443, async (socket): Promise<Certificate> => {
        const secured = await this.network.secure(socket, name)
        const expiresAt = Date.parse(secured.getPeerCertificate().valid_to) || null
        const isValid = secured.authorized && expiresAt !== null && expiresAt > clock()
        secured.destroy()
        return { isValid, expiresAt, hasFailed: false }
      })
      .catch((error): Certificate => {
        const reason = reasonOf(error)
        if (reason === 'dns_resolution_failed') return noCertificate
        const isCertain = reason === 'ssl_invalid' || reason === 'connection_refused'
        return isCertain ? { ...noCertificate, isValid: false } : { ...noCertificate, hasFailed: true }
      })
    return { value, until: clock() + (value.hasFailed ? failureMs : keptMs) }
  }
}

function judge(
  isDisposable: boolean,
  [{ check: mx }, age, certificate]: Findings,
): [DomainResult['recommended_action'], DomainResult['action_reason']] {
  if (isDisposable) return ['block', 'disposable_domain']
  if (mx.reason === 'parked_domain') return ['block', 'parked_domain']
  if (!mx.passed) return [mx.skipped ? 'review' : 'block', 'no_mx_records']
  if (age.days !== null && age.days < youngDays) return ['review', 'young_domain']
  if (certificate.isValid === false) return ['review', 'ssl_invalid']
  if (age.days === null) return ['review', 'age_unknown']
  return certificate.hasFailed ? ['review', 'ssl_invalid'] : ['trusted', 'established_domain']
}
