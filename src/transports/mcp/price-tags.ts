import type { Result } from '@modelcontextprotocol/sdk/types.js'
import type { PriceList } from './price-list.js'
import { isFree, type Ware } from './shelf.js'
import { foreignMeta, type Json, type Kind } from './wire.js'

/** By method: what it lists, the member that holds the list, and the member that names an entry. */
export const lists: ReadonlyMap<string, readonly [Kind, string, string]> = new Map([
  ['tools/list', ['tools', 'tools', 'name']],
  ['prompts/list', ['prompts', 'prompts', 'name']],
  ['resources/list', ['resources', 'resources', 'uri']],
  ['resources/templates/list', ['resources', 'resourceTemplates', 'uriTemplate']],
])

/** One page of a server's list, with a price on each entry and without those that are not for sale. */
export function tagged(wares: PriceList, [kind, member, key]: readonly [Kind, string, string], page: Result): Result {
  const listed = page[member]
  const entries = (Array.isArray(listed) ? (listed as Json[]) : []).flatMap(({ execution: _tasks, ...entry }) => {
    const name = String(entry[key])
    const ware = key === 'uriTemplate' ? wares.named(kind, name) : wares.find(kind, name)
    if (!ware) return []
    const tag = tagOf(ware)
    const description = [ware.description ?? entry.description, sentenceOf(tag)].filter(Boolean).join('\n\n')
    return { ...entry, description, _meta: { ...foreignMeta(entry._meta as Json), 'scrip/price': tag } }
  })
  return { [member]: entries, nextCursor: page.nextCursor }
}

function tagOf(ware: Ware) {
  const { price, credits, varies } = ware
  if (isFree(ware)) return { free: true }
  if (varies) return { price, credits: 'varies' as const }
  if (credits === undefined || credits === 'plan') return { price, credits }
  const { min, max } = typeof credits === 'object' ? credits : { min: credits, max: credits }
  return { price, credits: { min: String(min), max: String(max) } }
}

function sentenceOf({ price, credits }: ReturnType<typeof tagOf>): string {
  const ways = price === undefined ? [] : typeof price === 'object' && 'max' in price ? [`up to ${price.max}`] : [price]
  if (credits === 'plan') ways.push("the plan's credits")
  else if (credits === 'varies') ways.push('credits that depend on the call')
  else if (credits) {
    const { min, max } = credits
    ways.push(`${min === max ? max : `${min} to ${max}`} ${max === '1' ? 'credit' : 'credits'}`)
  }
  return ways.length === 0 ? 'Free.' : `Costs ${ways.flat().join(' or ')}.`
}
