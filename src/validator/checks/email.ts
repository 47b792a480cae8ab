import { Cache, detached, type Timed } from './cache.js'
import type { Dns } from './dns.js'
import { freeProviders } from './lists.js'
import { findListing, findRoute, type Listing, type MailRoute, noRoute, notAsked } from './mx.js'
import { isDisposable, isRole, standingOfTld } from './names.js'
import type { Settings } from './options.js'
import { type Age, noAge, type Registrations, youngDays } from './registration.js'
import type { EmailChecks, EmailResult } from './results.js'
import { type Evidence, judgeEmail, type Verdict } from './score.js'
import { notProbed, type SmtpProbe } from './smtp.js'
import { type Fault, type Mailbox, parseMailbox } from './syntax.js'
import { findTypo } from './typo.js'

/** All that the addresses of one domain have in common, judged once. */
interface Profile extends Evidence {
  readonly verdict: Verdict
  readonly hosts: readonly string[]
  readonly isFree: boolean
}

const unchecked: EmailChecks = {
  syntax: { passed: true, detail: null },
  dns_mx: noRoute(null).check,
  dnsbl: notAsked.check,
  disposable: { passed: null, is_disposable: false },
  domain_age: { passed: null, age_days: null, skipped: true },
  smtp: notProbed,
}

export class EmailCheck {
  readonly #profiles: Cache<Profile>

  constructor(
    private readonly settings: Settings,
    private readonly dns: Dns,
    private readonly registrations: Registrations,
    private readonly smtp: SmtpProbe | undefined,
  ) {
    this.#profiles = new Cache(settings.cacheSize, settings.clock)
  }

  known(address: string): EmailResult | undefined {
    const mailbox = parseMailbox(address)
    if ('fault' in mailbox) return malformed(address, mailbox)
    const profile = this.#atHand(mailbox.domain)
    return profile && !(this.smtp && profile.hosts.length > 0) ? resultOf(address, mailbox, profile, 0) : undefined
  }

  async check(address: string): Promise<EmailResult> {
    const started = performance.now()
    const mailbox = parseMailbox(address)
    if ('fault' in mailbox) return malformed(address, mailbox)
    let profile =
      this.#atHand(mailbox.domain) ?? (await this.#profiles.get(mailbox.domain, (own) => this.#lookUp(own))).value
    if (this.smtp && profile.hosts.length > 0) {
      const smtp = await this.smtp.probe(mailbox, profile.hosts)
      const hasFailed = profile.hasFailed || smtp.skipped
      profile = judged({ ...profile, checks: { ...profile.checks, smtp }, hasFailed })
    }
    return resultOf(address, mailbox, profile, Math.round(performance.now() - started))
  }

  #atHand(domain: string): Profile | undefined {
    const cached = this.#profiles.peek(domain)
    if (cached) return cached.value
    const isUnknown = !domain.startsWith('[') && standingOfTld(domain) === 'unknown'
    if (!isUnknown && !isDisposable(domain)) return undefined
    const own = detached(domain)
    const value = profileOf(own, noRoute(isUnknown ? 'unknown_tld' : null))
    return this.#profiles.set(own, { value, until: Number.POSITIVE_INFINITY }).value
  }

  async #lookUp(domain: string): Promise<Timed<Profile>> {
    const route = await findRoute(this.dns, domain)
    if (route.value.check.passed === false) return { value: profileOf(domain, route.value), until: route.until }
    const [listing, age] = await Promise.all([
      findListing(this.dns, this.settings.dnsblZones, route.value),
      this.registrations.ageOf(domain),
    ])
    const until = Math.min(route.until, listing.until, age.until)
    return { value: profileOf(domain, route.value, listing.value, age.value), until }
  }
}

function profileOf(domain: string, route: MailRoute, listing: Listing = notAsked, age: Age = noAge): Profile {
  const is_disposable = isDisposable(domain)
  const { days } = age
  return judged({
    checks: {
      ...unchecked,
      dns_mx: route.check,
      dnsbl: listing.check,
      disposable: { passed: !is_disposable, is_disposable },
      domain_age: days === null ? unchecked.domain_age : { passed: days >= youngDays, age_days: days, skipped: false },
    },
    typo: findTypo(domain),
    hasFailed: listing.hasFailed || age.hasFailed,
    hosts: route.hosts,
    isFree: freeProviders.has(domain),
  })
}

/** Spelt out, so that all profiles have one shape: a spread makes each row's reading of them several times slower. */
function judged({ checks, typo, hasFailed, hosts, isFree }: Omit<Profile, 'verdict'>): Profile {
  return { checks, typo, hasFailed, hosts, isFree, verdict: judgeEmail({ checks, typo, hasFailed }) }
}

/** A slip such as `ann@gmail,com` breaks the syntax, and still deserves its suggestion. */
function malformed(address: string, { fault }: Fault): EmailResult {
  const mended = address.length > 254 ? '' : address.replace(/[,;. ]+(?=[^@]*$)/g, '.').replace(/\.$/, '')
  const mailbox = parseMailbox(mended.replace('@.', '@'))
  const checks = { ...unchecked, syntax: { passed: false, detail: fault } }
  const { local, domain } = 'fault' in mailbox ? { local: '', domain: '' } : mailbox
  const typo = freeProviders.has(domain) ? { domain, confidence: 0.95 } : domain ? findTypo(domain) : undefined
  return resultOf(address, { local, domain }, judged({ checks, typo, hasFailed: false, hosts: [], isFree: false }), 0)
}

function resultOf(email: string, { local }: Mailbox, profile: Profile, ms: number): EmailResult {
  const { verdict, typo } = profile
  return {
    email,
    recommended_action: verdict.recommended_action,
    action_reason: verdict.action_reason,
    typo_suggestion: typo ? `${local}@${typo.domain}` : null,
    typo_confidence: typo ? typo.confidence : null,
    is_valid: verdict.is_valid,
    confidence_score: verdict.confidence_score,
    is_role_account: isRole(local),
    is_free_provider: profile.isFree,
    checks: profile.checks,
    processing_time_ms: ms,
  }
}
