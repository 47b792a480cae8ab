import { sameAccount } from '../../values/address.js'
import { Problem } from '../../values/problem.js'
import { bazaarExtension } from './bazaar-extension.js'
import type { Catalogue, Entry } from './entries.js'

const largestPage = 100
const longestQuery = 500

/** `/discovery/resources`. */
export function listResources({ origin, entries }: Catalogue, query: URLSearchParams) {
  const [limit, offset] = [limitOf(query), whole(query, 'offset', 0)]
  const found = select(entries, query)
  const items = found.slice(offset, offset + limit).map((entry) => resourceOf(origin, entry))
  return { x402Version: 2, items, pagination: { limit, offset, total: found.length } }
}

/** `/discovery/search`. */
export function searchResources({ origin, entries }: Catalogue, query: URLSearchParams) {
  if (!query.get('query')?.trim()) throw malformed('Give the words to look for, such as ?query=weather.')
  const [limit, start] = [limitOf(query), whole(query, 'cursor', 0)]
  const found = select(entries, query)
  const resources = found.slice(start, start + limit).map((entry) => resourceOf(origin, entry))
  const more = start + limit < found.length
  const pagination = { limit: resources.length, cursor: more ? String(start + limit) : null }
  return { x402Version: 2, resources, partialResults: more, pagination }
}

/** The entries that x402 can pay for and that pass every filter, best match first. */
function select(entries: readonly Entry[], query: URLSearchParams): Entry[] {
  const { type, payTo, scheme, network, extensions, query: words } = Object.fromEntries(query)
  const wanted = extensions ? [...new Set(extensions.split(',').map((name) => name.trim()))] : []
  const found = entries.filter(
    (entry) =>
      (!type || entry.type === type) &&
      wanted.every((name) => (name === 'bazaar' ? bazaarExtension(entry) : entry.extensions.includes(name))) &&
      entry.accepts.some(
        (terms) =>
          (!payTo || sameAccount(terms.payTo, payTo)) &&
          (!scheme || terms.scheme === scheme) &&
          (!network || terms.network === network),
      ),
  )
  return words ? rank(found, words) : found
}

/** A query may be a sentence, so any of its words will do, and one that few entries have counts for more. */
function rank(entries: readonly Entry[], query: string): Entry[] {
  if (query.length > longestQuery) throw malformed(`Shorten query to ${longestQuery} characters.`)
  const scored = entries.map((entry) => {
    const { path, tool, description, service } = entry
    return { entry, text: plain([path, tool, description, service?.name, service?.description].join(' ')), score: 0 }
  })
  for (const word of new Set(plain(query).split(' ').filter(Boolean))) {
    // A word matches the start of a word, singular or plural. Scripts with no spaces match anywhere.
    const sought = /^[a-z\d]+$/.test(word) ? ` ${word.replace(/(?<=...)s$/, '')}${word.length < 3 ? ' ' : ''}` : word
    const matches = scored.filter(({ text }) => text.includes(sought))
    for (const match of matches) match.score += 1 / matches.length
  }
  return scored
    .filter(({ score }) => score > 0)
    .sort((one, other) => other.score - one.score)
    .map(({ entry }) => entry)
}

/** Words in lower case and without accents, each between spaces. */
function plain(text: string): string {
  const bare = text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase()
  return ` ${bare} `.replace(/[^\p{L}\p{N}]+/gu, ' ')
}

function resourceOf(origin: string, entry: Entry) {
  const { type, method, path, accepts, description, service, voucher, offers } = entry
  const bazaar = bazaarExtension(entry)
  return {
    resource: origin + path,
    type,
    x402Version: 2,
    accepts,
    lastUpdated: new Date(entry.updatedAt).toISOString(),
    description,
    serviceName: service?.name,
    // What the others hold is made for each request, and comes with its 402.
    extensions: { ...Object.fromEntries(entry.extensions.map((name) => [name, {}])), bazaar },
    metadata: { method, offer: voucher?.id, offers },
  }
}

function limitOf(query: URLSearchParams): number {
  return Math.min(Math.max(whole(query, 'limit', 20), 1), largestPage)
}

function whole(query: URLSearchParams, name: string, fallback: number): number {
  const text = query.get(name)
  if (!text) return fallback
  if (/^\d{1,9}$/.test(text)) return Number(text)
  throw malformed(`Give ${name} as a whole number of up to nine digits, or leave it out.`)
}

function malformed(detail: string): Problem {
  return new Problem(400, 'malformed_request', detail)
}
