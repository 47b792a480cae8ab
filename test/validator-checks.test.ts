import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest'
import { PrivateAddressError } from '../src/index.js'
import {
  type Checker,
  type CheckerOptions,
  checkerOptionsFromEnv,
  createChecker,
} from '../src/validator/checks/index.js'
import { addresses, healthy, type Internet, startInternet } from './support/internet.js'

let net: Internet
let checker: Checker
const made: Checker[] = []
const make = (options: CheckerOptions = {}) =>
  made[made.push(createChecker({ ...net.options, ...options })) - 1] as Checker

beforeAll(async () => {
  net = await startInternet()
  checker = make()
  const hosts = {
    'refused.com': { dns: 'REFUSED' },
    'unanswered.com': { mx: ['unanswered.example.net'] },
    'dangling.com': { mx: ['gone.example.net'] },
    'by-whois.com': { registry: 'whois' },
    'thin.com': { registry: 'thin' },
    'dateless.com': { ageDays: undefined },
    'inward.com': { referTo: 'private.com' },
    'mixed.com': { a: [addresses.web], aaaa: ['::1'] },
    'self-signed.com': { tls: 'self-signed' },
    'wrong-name.com': { tls: 'wrong-name' },
    'grey.com': { mailboxes: { code: 451, text: '4.7.1 Try later' } },
    'wary.com': { mailboxes: { code: 550, text: '5.7.1 Sender blocked' } },
    'paypal-login.com': {},
    'deals.xyz': {},
    'xn--bcher-kva.com': {},
  } as const
  for (const [name, host] of Object.entries(hosts)) net.zone.set(name, { ...healthy, ...host })
})
afterEach(() => expect(net.seen.refused).toEqual([]))
afterAll(async () => {
  await Promise.all(made.map((each) => each.close()))
  await net.stop()
})

describe('email', () => {
  test.each([
    ['ann@example.com', 'send all_checks_passed 1 null'],
    ['josé@Bücher.com', 'send all_checks_passed 1 null'],
    ['ann@by-whois.com', 'send all_checks_passed 1 null'],
    ['ann@dateless.com', 'send all_checks_passed 1 null'],
    ['ann@implicit.com', 'send all_checks_passed 0.8 implicit_mx'],
    ['ann', 'block syntax_invalid 0 null'],
    ['ann@deep.mailinator.com', 'block disposable_domain 0.1 null'],
    ['ann@listed.com', 'block dnsbl_listed 0.4 null'],
    ['ann@parked.org', 'skip parked_domain 0.2 parked_domain'],
    ['ann@example.nosuchtld', 'skip no_mx_records 0.2 unknown_tld'],
    ['ann@absent.com', 'skip no_mx_records 0.2 domain_not_found'],
    ['ann@no-mx.com', 'skip no_mx_records 0.2 no_records'],
    ['ann@null-mx.com', 'skip no_mx_records 0.2 null_mx'],
    ['ann@dangling.com', 'skip no_mx_records 0.2 mx_unresolvable'],
    ['ann@private.com', 'skip no_mx_records 0.2 private_address'],
    ['ann@[127.0.0.1]', 'skip no_mx_records 0.2 private_address'],
    ['ann@young.com', 'review young_domain 0.8 null'],
    ['ann@servfail.com', 'review medium_confidence 0.6 lookup_failed'],
    ['ann@refused.com', 'review medium_confidence 0.6 lookup_failed'],
    ['ann@unanswered.com', 'review medium_confidence 1 null'],
    ['ann@ageless.com', 'review medium_confidence 1 null'],
  ])('%s gives %s', async (address, expected) => {
    const result = await checker.email(address)
    const { recommended_action: action, action_reason: reason, confidence_score: score, checks } = result
    expect(`${action} ${reason} ${score} ${checks.dns_mx.reason}`).toBe(expected)
    expect(result.is_valid).toBe(/^(send|review)/.test(expected))
  })

  test.each([
    ['gmal.com', 'a@gmail.com'],
    ['gmial.com', 'a@gmail.com'],
    ['gmail.con', 'a@gmail.com'],
    ['gmail,com', 'a@gmail.com'],
    ['acme.ogr', 'a@acme.org'],
    ['email.com', null],
    ['aon.com', null],
  ])('the suggestion for %s is %s', async (domain, suggestion) => {
    expect((await checker.email(`a@${domain}`)).typo_suggestion).toBe(suggestion)
  })

  test('roles and free providers are flagged', async () => {
    expect(await checker.email('Info+x@gmail.com')).toMatchObject({ is_role_account: true, is_free_provider: true })
    expect(await checker.email('ann@acme.io')).toMatchObject({ is_role_account: false, is_free_provider: false })
  })

  test.each([
    ['ann@strict.com', 'all_checks_passed', true, false],
    ['bob@strict.com', 'low_confidence', false, null],
    ['bob@example.com', 'medium_confidence', true, true],
    ['bob@grey.com', 'medium_confidence', null, null],
    ['bob@wary.com', 'medium_confidence', null, null],
  ])('the SMTP probe of %s gives %s', async (address, action_reason, passed, catch_all) => {
    const result = await make({ smtp: { helo: 'example.org', from: 'probe@example.org' } }).email(address)
    expect(result).toMatchObject({ action_reason, checks: { smtp: { passed, catch_all } } })
  })

  test('a domain is looked up once until its TTL ends, and a failure is soon tried again', async () => {
    let now = Date.now()
    const failures: unknown[] = []
    const own = make({ clock: () => now, onLookupFailure: (failure) => failures.push(failure) })
    net.zone.set('once.com', healthy)
    await Promise.all(['a@once.com', 'b@once.com', 'c@ONCE.com', 'a@servfail.com'].map(own.email))
    expect(net.seen.dns.filter((query) => query === 'MX once.com')).toHaveLength(1)
    expect(net.seen.rdap.filter((name) => name === 'once.com')).toHaveLength(1)
    expect(failures).toEqual([{ check: 'dns', host: 'servfail.com' }])
    now += 31_000
    expect(own.knownEmail('b@servfail.com')).toBeUndefined()
    expect(own.knownEmail('d@once.com')?.recommended_action).toBe('send')
    now += 300_000
    expect(own.knownEmail('d@once.com')).toBeUndefined()
  })
})

test.each([
  ['https://example.com/hops/1', 'safe all_checks_passed null'],
  ['http://example.com/no-head/405', 'safe all_checks_passed null'],
  ['http://example.com/no-head/500', 'safe all_checks_passed null'],
  ['example.com', 'block invalid_url_format invalid_url_format'],
  ['http://absent.com', 'block dns_resolution_failed dns_resolution_failed'],
  ['http://servfail.com', 'review dns_resolution_failed dns_unavailable'],
  ['http://closed.com', 'block not_reachable connection_refused'],
  ['https://wrong-name.com', 'block not_reachable ssl_invalid'],
  ['http://example.com/loop', 'block not_reachable redirect_loop'],
  ['http://example.com/hops/11', 'block not_reachable too_many_redirects'],
  ['http://example.com/redirect?to=ftp://example.com', 'block not_reachable invalid_redirect'],
  ['http://example.com/status/503', 'review not_reachable server_error'],
  ['http://example.com/status/404', 'review not_reachable null'],
  ['http://example.com/hops/4', 'review long_redirect_chain null'],
  ['https://bit.ly/x', 'review url_shortener null'],
  ['http://deals.xyz:8080', 'review high_risk_score null'],
  ['http://paypal-login.com', 'block phishing_keywords_in_hostname null'],
  [`http://${addresses.web}`, 'block ip_address_host null'],
  ...['localhost', '2130706433', '[::ffff:127.0.0.1]', '[::7f00:1]', 'private.com', 'mixed.com'].flatMap((host) => [
    [`http://${host}/`, 'block ssrf_blocked ssrf_blocked'],
    [`http://example.com/redirect?to=http://${host}/`, 'block ssrf_blocked ssrf_blocked'],
  ]),
])('the URL %s gives %s', async (url, expected) => {
  const { recommended_action, action_reason, error } = await checker.url(url)
  expect(`${recommended_action} ${action_reason} ${error}`).toBe(expected)
})

test('redirects are listed, or left unfollowed', async () => {
  const [from, to] = ['https://bit.ly/x', 'https://example.com/']
  expect(await checker.url(from)).toMatchObject({ final_url: to, redirect_chain: [{ from, to, status: 302 }] })
  expect(await checker.url(from, { followRedirects: false })).toMatchObject({ final_url: from, status_code: 302 })
})

test('a page that never answers is left for review', async () => {
  const result = await make({ timeoutMs: 100 }).url('http://example.com/hang')
  expect(result).toMatchObject({ recommended_action: 'review', error: 'timeout' })
})

test.each([
  ['acme.io', 'trusted established_domain 3650 true'],
  ['thin.com', 'trusted established_domain 3650 true'],
  ['young.com', 'review young_domain 3 true'],
  ['expired.com', 'review ssl_invalid 3650 false'],
  ['self-signed.com', 'review ssl_invalid 3650 false'],
  ['ageless.com', 'review age_unknown null true'],
  ['inward.com', 'review age_unknown null true'],
  ['servfail.com', 'review no_mx_records 3650 null'],
  ['private.com', 'block no_mx_records 3650 null'],
  ['parked.org', 'block parked_domain 3650 true'],
  ['mailinator.com', 'block disposable_domain 3650 true'],
])('the domain %s gives %s', async (name, expected) => {
  const { recommended_action, action_reason, age_days, ssl_valid, registrar } = await checker.domain(name)
  expect(`${recommended_action} ${action_reason} ${age_days} ${ssl_valid}`).toBe(expected)
  expect(registrar).toBe(age_days === null ? null : 'Example Registrar, Inc.')
})

test('a webhook goes to a public address only, under the settings of the environment', async () => {
  const own = make({ dialer: undefined, ...checkerOptionsFromEnv(net.env) })
  expect((await own.request('https://hooks.example.com/', { method: 'POST', body: '{}' })).status).toBe(200)
  expect(net.seen.http.at(-1)).toMatchObject({ method: 'POST', host: 'hooks.example.com', body: '{}' })
  await expect(own.request('http://private.com/', { method: 'POST' })).rejects.toThrow(PrivateAddressError)
  await expect(own.assertPublicUrl('http://mixed.com/')).rejects.toThrow(PrivateAddressError)
  expect(() => checkerOptionsFromEnv({ VALIDATOR_PER_HOST: '0' })).toThrow('VALIDATOR_PER_HOST "0": write a whole')
})
