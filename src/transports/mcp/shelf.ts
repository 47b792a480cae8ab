import type { Result } from '@modelcontextprotocol/sdk/types.js'
import type { Item } from '../outlet/outlet.js'
import type { Link } from './link.js'
import type { PriceList } from './price-list.js'
import type { Ask, Kind, Outcome } from './wire.js'

/** A tool, resource or prompt that is on sale. With neither a price nor credits, it is free. */
export interface Ware extends Pick<Item, 'description' | 'price' | 'credits' | 'timeout'> {
  readonly kind: Kind
  /** A name, a URI or a URI template. */
  readonly name: string
  /** Present when the arguments set the credits, so that a listing cannot say them. */
  readonly varies?: boolean
  /** It only quotes until its argument `confirmed` is true. */
  readonly confirm?: boolean | undefined
  readonly perMinute?: number | undefined
  /** The terms of one request, or why it is not worth paying for. */
  quote?(ask: Ask): Promise<Quote | Outcome>
}

export interface Quote {
  readonly credits: Item['credits']
  /** When present, even as nothing, it replaces the ware's. */
  readonly price?: Item['price']
  /** What a result costs, when the hold is only its maximum. */
  creditsOf?(result: Result): Promise<bigint>
}

/** What an endpoint sells, and the server that does the work. */
export interface Shelf {
  readonly wares: PriceList
  /** The connection that lists, and that says when a list has changed. */
  readonly link: Link
  /** The connection that works for this buyer. */
  linkFor(buyer: string): Link
  close(): Promise<void>
}

export function isFree({ price, credits }: Ware): boolean {
  return price === undefined && credits === undefined
}
