import type { Filter, Index, Registration, Registrations } from '../../ledger/registrations.js'
import { toAddress } from '../../values/address.js'
import type { Exchange } from '../exchange.js'
import { retiredOffers } from './plan-offer.js'
import { type Agent, agentsOf, type Plan, plansOf, tagLabel } from './terms.js'

export interface Search {
  readonly q?: string | undefined
  readonly tag?: string | undefined
  readonly owner?: string | undefined
  readonly page: number
  readonly pageSize: number
  readonly order: 'oldest' | 'newest'
}

/** Where a search looks: the config's entries, which count as the oldest, and then the ledger's. */
interface Shelf<Terms, View> {
  readonly listed: readonly (Index & { readonly id: string; readonly owner: string; readonly view: View })[]
  readonly book: Registrations<Terms>
  view(registration: Registration<Terms>): View
}

const mostWords = 8
/** The catalogue and discovery are single documents. A search reaches the rest. */
const mostShown = 500

export async function search<Terms, View>(shelf: Shelf<Terms, View>, asked: Search, within: Partial<Filter> = {}) {
  const { page, pageSize } = asked
  const filter: Filter = {
    words: asked.q?.toLowerCase().split(/\s+/).filter(Boolean).slice(0, mostWords) ?? [],
    labels: [...(asked.tag ? [tagLabel(asked.tag)] : []), ...(within.labels ?? [])],
    owner: asked.owner ? toAddress(asked.owner) : undefined,
    ids: within.ids,
  }
  const listed = shelf.listed.filter((entry) => passes(entry, filter)).map(({ view }) => view)
  const registered = await shelf.book.count(filter)
  const [start, newest] = [(page - 1) * pageSize, asked.order === 'newest']
  const part = (before: number) => [Math.max(0, start - before), Math.max(0, start + pageSize - before)] as const
  const own = (newest ? listed.reverse() : listed).slice(...part(newest ? registered : 0))
  const [from, to] = part(newest ? 0 : listed.length)
  const found = (await shelf.book.search(filter, from, to - from, newest)).map(shelf.view)
  return { found: newest ? [...found, ...own] : [...own, ...found], total: listed.length + registered, page, pageSize }
}

function passes(entry: Index & { id: string; owner: string }, { words, labels, owner, ids }: Filter): boolean {
  return (
    words.every((word) => entry.words.includes(word)) &&
    labels.every((label) => entry.labels.includes(label)) &&
    entry.owner === (owner ?? entry.owner) &&
    (ids?.includes(entry.id) ?? true)
  )
}

/**
 * Yields what `make` makes of the newest plans and agents, which it does again only after a change on any node.
 * Retired plans are left out, and `retired` also has the config's offers that are.
 */
export function fromRegistered<T>(
  exchange: Exchange,
  make: (plans: Plan[], agents: Agent[], retired: ReadonlyMap<string, number>) => T,
): () => Promise<T> {
  const [plans, agents] = [plansOf(exchange), agentsOf(exchange)]
  const all = { words: [], labels: [], owner: undefined, ids: undefined }
  const newest = async <Terms>(book: Registrations<Terms>) => (await book.search(all, 0, mostShown, true)).reverse()
  let last: { stamp: string; made: T } | undefined
  return async () => {
    const retired = await retiredOffers(exchange)
    const stamp = `${await plans.stamp()} ${retired.size}`
    if (last?.stamp !== stamp) {
      const onSale = (await newest(plans)).filter(({ id }) => !retired.has(id))
      last = { stamp, made: make(onSale, await newest(agents), retired) }
    }
    return last.made
  }
}
