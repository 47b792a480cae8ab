import { type Http, type HttpReply, redirectOf } from './http.js'
import { reasonOf } from './network.js'
import type { Hop, RiskFlag, UrlError, UrlResult } from './results.js'
import { riskFlags, riskScore } from './risk.js'
import { isWebUrl, parseUrl } from './syntax.js'

interface Trace {
  /** Each URL that was reached for, the last of them perhaps in vain. */
  readonly urls: readonly URL[]
  readonly hops: readonly Hop[]
  readonly status: number | null
  readonly error: UrlError | null
}

const mostHops = 10
const unresolved: readonly (UrlError | null)[] = ['invalid_url_format', 'dns_resolution_failed', 'dns_unavailable']
/** These may pass, or may be the fault of our own network. */
const inconclusive: readonly UrlError[] = ['timeout', 'connection_failed', 'server_error']

export async function checkUrl(http: Http, text: string, followRedirects: boolean): Promise<UrlResult> {
  const started = performance.now()
  const url = parseUrl(text)
  const trace: Trace = url
    ? await follow(http, url, followRedirects)
    : { urls: [], hops: [], status: null, error: 'invalid_url_format' }
  const flags = riskFlags(trace.urls)
  const [recommended_action, action_reason] = judge(trace, flags)
  return {
    url: text,
    recommended_action,
    action_reason,
    risk_score: riskScore(flags),
    risk_flags: flags,
    is_alive: trace.error === null,
    status_code: trace.status,
    final_url: trace.urls.at(-1)?.href ?? null,
    redirect_chain: trace.hops,
    dns_resolved: !unresolved.includes(trace.error),
    error: trace.error,
    processing_time_ms: Math.round(performance.now() - started),
  }
}

async function follow(http: Http, start: URL, followRedirects: boolean): Promise<Trace> {
  const urls = [start]
  const hops: Hop[] = []
  const end = (status: number | null, error: UrlError | null) => ({ urls, hops, status, error })
  for (let url = start; ; ) {
    const reply = await visit(http, url).catch(reasonOf)
    if (typeof reply === 'string') return end(null, reply)
    const { status } = reply
    const location = followRedirects ? redirectOf(reply) : undefined
    if (location === undefined) return end(status, status >= 500 ? 'server_error' : null)
    if (hops.length === mostHops) return end(status, 'too_many_redirects')
    const next = URL.parse(location, url.href)
    if (!next || !isWebUrl(next)) return end(status, 'invalid_redirect')
    hops.push({ from: url.href, to: next.href, status })
    if (urls.some((seen) => targetOf(seen) === targetOf(next))) return end(status, 'redirect_loop')
    urls.push(next)
    url = next
  }
}

/** Many live pages answer HEAD with an error, or hang up on it, so only GET may condemn a page. */
async function visit(http: Http, url: URL): Promise<HttpReply> {
  try {
    const reply = await http.request(url, { method: 'HEAD' })
    if (reply.status < 400) return reply
  } catch (error) {
    if (reasonOf(error) !== 'connection_failed') throw error
  }
  return http.request(url)
}

function targetOf(url: URL): string {
  return url.origin + url.pathname + url.search
}

function judge(
  { error, status }: Trace,
  flags: RiskFlag[],
): [UrlResult['recommended_action'], UrlResult['action_reason']] {
  const score = riskScore(flags)
  if (error === 'invalid_url_format' || error === 'ssrf_blocked' || error === 'dns_resolution_failed') {
    return ['block', error]
  }
  if (flags.includes('phishing_keywords')) return ['block', 'phishing_keywords_in_hostname']
  if (flags.includes('ip_address_host')) return ['block', 'ip_address_host']
  if (score >= 0.7) return ['block', 'high_risk_score']
  if (error === 'dns_unavailable') return ['review', 'dns_resolution_failed']
  if (error) return [inconclusive.includes(error) ? 'review' : 'block', 'not_reachable']
  if (status === 404 || status === 410) return ['review', 'not_reachable']
  if (score >= 0.45) return ['review', 'high_risk_score']
  if (flags.includes('url_shortener')) return ['review', 'url_shortener']
  if (flags.includes('long_redirect_chain')) return ['review', 'long_redirect_chain']
  return ['safe', 'all_checks_passed']
}
