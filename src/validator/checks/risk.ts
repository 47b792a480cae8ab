import { isIP } from 'node:net'
import { baitWords, imitatedBrands, isUnder, riskyTlds, shorteners } from './lists.js'
import { registeredName, tldOf } from './names.js'
import type { RiskFlag } from './results.js'
import { hostOf } from './syntax.js'

/** In hundredths, the gravest first. */
const weights: readonly (readonly [RiskFlag, number])[] = [
  ['phishing_keywords', 50],
  ['ip_address_host', 40],
  ['high_risk_tld', 30],
  ['url_shortener', 20],
  ['long_redirect_chain', 20],
  ['non_standard_port', 15],
  ['many_subdomains', 15],
  ['excessive_url_length', 10],
]

/** The flags of a URL and of each that it redirected to, the gravest first. */
export function riskFlags(chain: readonly URL[]): RiskFlag[] {
  const found: RiskFlag[] = chain.length > 4 ? ['long_redirect_chain'] : []
  for (const url of chain) {
    const host = hostOf(url)
    if (url.port !== '') found.push('non_standard_port')
    if (url.href.length > 200) found.push('excessive_url_length')
    if (isIP(host)) found.push('ip_address_host')
    else found.push(...flagsOfName(host))
  }
  return found.length === 0 ? found : weights.map(([flag]) => flag).filter((flag) => found.includes(flag))
}

export function riskScore(flags: readonly RiskFlag[]): number {
  const sum = weights.reduce((total, [flag, weight]) => total + (flags.includes(flag) ? weight : 0), 0)
  return Math.min(sum, 100) / 100
}

function flagsOfName(host: string): RiskFlag[] {
  const registered = registeredName(host) ?? host
  const subdomains = host.slice(0, -registered.length)
  const flags: RiskFlag[] = []
  if (isUnder(host, shorteners)) flags.push('url_shortener')
  if (riskyTlds.has(tldOf(host))) flags.push('high_risk_tld')
  if (subdomains.split('.').length > 3) flags.push('many_subdomains')
  if (looksLikePhishing(host, registered, subdomains)) flags.push('phishing_keywords')
  return flags
}

/** One word is not enough: login.example.com and accounts.google.com are what they seem. */
function looksLikePhishing(host: string, registered: string, subdomains: string): boolean {
  if (imitatedBrands.has(registered.slice(0, -'.com'.length)) && registered.endsWith('.com')) return false
  const owner = registered.slice(0, registered.indexOf('.'))
  const words = host.split(/[._-]/)
  const baits = words.filter((word) => baitWords.has(word)).length
  const brand = words.find((word) => word !== owner && imitatedBrands.has(word))
  if (brand) return baits > 0 || subdomains.includes(`${brand}.com.`)
  return baits > 1 && host.split('.').some((label) => label.includes('-') && label.split('-').some(isBait))
}

function isBait(word: string): boolean {
  return baitWords.has(word)
}
