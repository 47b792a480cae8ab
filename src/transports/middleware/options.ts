import type { Item, Outlet } from '../outlet/outlet.js'
import type { RemoteOptions } from '../outlet/remote.js'

/** What all of an app's paid routes share. `Subject` is what the framework gives a handler. */
export interface PaywallOptions<Subject> {
  /** What `serve` gave, its outlet, or `{ url, apiKey }` of an exchange that runs elsewhere. */
  readonly exchange: Outlet | { readonly outlet: Outlet; readonly url?: string } | RemoteOptions
  /** The service or agent that the routes belong to. It decides which vouchers are taken. */
  readonly service: string
  /** The most bytes in a request's body, which is held in memory. By default 1,048,576. */
  readonly bodyLimit?: number | undefined
  /** The app's origin as buyers reach it. By default, what each request says. */
  readonly publicUrl?: string | undefined
  /** Addresses and CIDR ranges whose `X-Forwarded-For` and `X-Forwarded-Proto` are believed. */
  readonly trustedProxies?: readonly string[] | undefined
  /** The buyer's network address, where a platform has its own way to tell. */
  readonly client?: ((request: Subject) => string | null | undefined) | undefined
  /** The origins of pages that may pay, or `*`. Leave it out if other middleware answers for CORS. */
  readonly cors?: readonly string[] | undefined
}

/** A request's body, which the handler can still read afterwards. */
export interface Body {
  /** Absent if a parser took them first, or if the route has its own `digest`. */
  readonly bytes: Buffer | undefined
  /** Refuses the request, free, if the body is not JSON. */
  json(): unknown
}

/** A `Problem` that it throws is the answer, and costs nothing. */
type Reading<Subject, Value> = (request: Subject, body: Body) => Value | Promise<Value>

type Term<Subject, Value> = Value | Reading<Subject, Value>

/** What one route costs. */
export interface Terms<Subject> extends Pick<Item, 'description' | 'plan' | 'timeout'> {
  /** As in `scrip.yaml`. With a range, the handler says what the call cost. `free` asks nothing of anyone. */
  readonly price?: Term<Subject, Item['price']>
  /** What it costs a voucher. Beside a price, `free` spares only those who have one. */
  readonly credits?: Term<Subject, Item['credits'] | 'free'>
  /** How many items the request has. It multiplies the price and the credits, and 0 is free. By default 1. */
  readonly quantity?: Term<Subject, number>
  /** The most requests in a minute from one address. Quotes, challenges and the rest are counted apart. */
  readonly perMinute?: Term<Subject, number | undefined>
  /** Answers with a free quote, and runs nothing, until the request says `confirmed=true`. */
  readonly confirm?: boolean | undefined
  /** Members to add to the quote, or to replace in it. */
  readonly quote?: ((request: Subject, quote: Quote, body: Body) => object | Promise<object>) | undefined
  /** Stands for the body in what a payment is bound to. The body is then neither read nor limited. */
  readonly digest?: Reading<Subject, string> | undefined
  /** `false` lets a payment be used for another request to the route at the same price. */
  readonly bind?: boolean | undefined
  /** How the books name the route. By default, the framework's pattern for it. */
  readonly path?: string | undefined
  readonly bodyLimit?: number | undefined
}

/** The consent gate's answer. With a range it gives the most. Its numbers are for reading: no charge is made of them. */
export interface Quote {
  readonly confirmed_required: true
  readonly item_count: number
  /** `null` when only the buyer's plan says. */
  readonly cost_per_item: number | null
  readonly total_cost: number | null
  /** `USD`, a token's symbol, or `credits` on a route with no price. */
  readonly currency: string
  readonly message: string
}
