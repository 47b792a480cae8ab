import { freeProviders, lookalikes, typoTargets } from './lists.js'
import { standingOfTld, tldOf } from './names.js'

export interface Typo {
  readonly domain: string
  /** From 0.65 to 0.99. */
  readonly confidence: number
}

const targets = [...typoTargets].map((domain) => ({ domain, ...split(domain) }))
const commonTlds = ['com', 'net', 'org', 'edu', 'gov', 'info']

/** The domain that was probably meant. It rests on spelling alone, since misspelt domains often take mail. */
export function findTypo(domain: string): Typo | undefined {
  if (freeProviders.has(domain) || lookalikes.has(domain) || domain.startsWith('[')) return undefined
  const isReal = domain.includes('.') && standingOfTld(domain) !== 'unknown'
  const { name, suffix } = split(domain)
  let best: Typo | undefined
  for (const target of targets) {
    const confidence = likeness(domain, name, suffix, isReal, target)
    if (confidence > (best?.confidence ?? 0)) best = { domain: target.domain, confidence }
  }
  if (best || isReal || suffix === '') return best
  const tld = tldOf(domain)
  const meant = commonTlds.find((common) => isWithin(1, tld, common))
  return meant ? { domain: domain.slice(0, -tld.length) + meant, confidence: 0.85 } : undefined
}

function likeness(domain: string, name: string, suffix: string, isReal: boolean, target: (typeof targets)[number]) {
  if (name === target.name) {
    if (!isReal) return isWithin(1, suffix, target.suffix) ? 0.99 : suffix.length <= 5 ? 0.8 : 0
    // A provider has domains in many countries, so only the known slips for .com count among real suffixes.
    return target.suffix === 'com' && ['co', 'cm', 'om'].includes(suffix) ? 0.9 : 0
  }
  if (Math.abs(domain.length - target.domain.length) > 2) return 0
  // Too many real domains are one letter from a short name: aon.com, life.com, gmc.de.
  const isShort = target.name.length < 5
  if (isReal && (isShort || suffix !== target.suffix)) return 0
  if (isWithin(1, domain, target.domain)) return isReal ? 0.92 : 0.95
  if (isShort || name[0] !== target.name[0] || (isReal && target.name.length < 7)) return 0
  return isWithin(2, domain, target.domain) ? 0.7 : 0
}

/** Whether so many insertions, deletions, changes or swaps of neighbours turn `a` from `i` into `b` from `j`. */
function isWithin(edits: number, a: string, b: string, i = 0, j = 0): boolean {
  if (Math.abs(a.length - i - (b.length - j)) > edits) return false
  if (i >= a.length || j >= b.length) return true
  if (a[i] === b[j]) return isWithin(edits, a, b, i + 1, j + 1)
  return (
    edits > 0 &&
    (isWithin(edits - 1, a, b, i + 1, j + 1) ||
      isWithin(edits - 1, a, b, i + 1, j) ||
      isWithin(edits - 1, a, b, i, j + 1) ||
      (a[i] === b[j + 1] && a[i + 1] === b[j] && isWithin(edits - 1, a, b, i + 2, j + 2)))
  )
}

function split(domain: string): { name: string; suffix: string } {
  const dot = domain.indexOf('.')
  return dot < 0 ? { name: domain, suffix: '' } : { name: domain.slice(0, dot), suffix: domain.slice(dot + 1) }
}
