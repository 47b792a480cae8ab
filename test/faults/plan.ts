import { hash } from 'node:crypto'

export interface Size {
  readonly seed: number
  readonly kills: number
  /** How many must end up on chain. Calls that fail and calls by voucher come on top. */
  readonly payments: number
  readonly engine: 'postgres' | 'sqlite'
}

export type Route = 'call' | 'stream' | 'failing' | 'deferred' | 'purchase'

/** One thing that a buyer wants, however many tries it takes. */
export interface Call {
  readonly id: number
  readonly route: Route
  /** Milliseconds that the upstream takes. */
  readonly work: number
  /** What the buyer's own network does to a try: it loses the first answer, or hangs up after so many milliseconds. */
  readonly mishap: 'answer lost' | number | undefined
  /** Its retries carry a new payment, as some clients' do. */
  readonly signsAgain: boolean
  /** Of a purchase: the calls that are then made with its voucher. */
  readonly calls: readonly Call[]
}

export const rpcFaults = ['dead', 'silent', 'throttled', 'replies lost', 'transactions dropped', 'lagging'] as const

/** `pick` is in [0, 1), and chooses among the gateways that are up when the time comes. */
export type Havoc =
  | { readonly is: 'kill'; readonly delay: number; readonly pick: number }
  | { readonly is: 'database restart' }
  | {
      readonly is: 'rpc fault'
      readonly fault: (typeof rpcFaults)[number]
      readonly lasts: number
      readonly fallbackToo: boolean
    }

export type Step = Call | Havoc

export const callsPerVoucher = 4

/** Numbers in [0, 1) that depend on the seed alone. */
export function seeded(seed: number | string): () => number {
  let drawn = 0
  return () => hash('sha256', `${seed}/${drawn++}`, 'buffer').readUInt32BE() / 2 ** 32
}

export function pick<T>(choices: readonly T[], fraction: number): T {
  return choices[Math.floor(fraction * choices.length)] as T
}

const paidRoutes: Route[] = [
  ...Array(5).fill('call'),
  'stream',
  'stream',
  'deferred',
  'deferred',
  'purchase',
  'failing',
]
const voucherRoutes: Route[] = ['call', 'call', 'call', 'stream', 'failing']

/** The calls in the order in which they begin, with each kind of fault spread evenly among them. */
export function planRun({ seed, kills, payments, engine }: Size): Step[] {
  const random = seeded(seed)
  const upTo = (most: number) => Math.floor(random() * most)
  let ids = 0

  function plan(route: Route): Call {
    // A stream that its buyer leaves may be rerun only so often, so only whole answers are given up on.
    const luck = route === 'stream' ? 1 : random()
    return {
      ...{ id: ++ids, route, work: upTo(40), signsAgain: random() < 0.5 },
      mishap: luck < 0.05 ? 'answer lost' : luck < 0.1 ? upTo(300) : undefined,
      calls: Array.from({ length: route === 'purchase' ? callsPerVoucher : 0 }, () =>
        plan(pick(voucherRoutes, random())),
      ),
    }
  }

  const calls: Call[] = []
  for (let paid = 0; paid < payments; ) {
    const call = plan(pick(paidRoutes, random()))
    calls.push(call)
    if (call.route !== 'failing') paid++
  }

  const spread = (count: number, make: (index: number) => Havoc) =>
    Array.from({ length: count }, (_, index) => ({
      at: ((index + random()) / count) * calls.length,
      step: make(index),
    }))
  const placed: { at: number; step: Step }[] = [
    ...calls.map((step, at) => ({ at, step })),
    ...spread(kills, () => ({ is: 'kill', delay: upTo(100), pick: random() })),
    ...spread(engine === 'postgres' ? Math.ceil(kills / 10) : 0, () => ({ is: 'database restart' })),
    ...spread(kills, (index) => ({
      is: 'rpc fault',
      fault: rpcFaults[(seed + index) % rpcFaults.length] ?? 'dead',
      lasts: 200 + upTo(1000),
      fallbackToo: random() < 0.5,
    })),
  ]
  return placed.sort((a, b) => a.at - b.at).map(({ step }) => step)
}
