import { randomUUID } from 'node:crypto'
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest'
import { gate } from '../support/upstream.js'

/*
 * The promises of docs/guarantees.md, as one suite. A rail or a transport runs it by describing itself as a
 * `Market`: nothing here knows how a call is paid for or carried.
 */

export interface Market<Credential> {
  /** Whether a credential is one payment, rather than a key to many calls. */
  readonly singleUse: boolean
  /** A new buyer who can afford exactly this many calls. */
  buyer(calls: number): Promise<Buyer<Credential>>
  /** Calls the paid item. With several nodes, successive calls go to different ones. */
  call(credential: Credential | undefined, options?: CallOptions): Promise<Result>
  /** Asks for things that are not listed, and for the paid item in every disguise. Yields what reached the service. */
  trespass(credential: Credential): Promise<string[]>
  /** How often the service has begun the work. */
  runs(): number
  /** Sets what the service does from now on. */
  behave(behaviour: Behaviour): void
  /** The discrepancies that `scrip audit` finds, in the books and against the chain. */
  audit?(): Promise<readonly object[]>
  /** Moves the seller into a process of its own. */
  doom?(): Promise<Doomed>
  stop(): Promise<void>
}

export interface Doomed {
  /** Resolves once a node has the seller's next transaction. The seller hears no more from any node. */
  nextBroadcast(): Promise<void>
  /** SIGKILL, and then a new seller on the same ledger. */
  kill(): Promise<void>
}

export interface Buyer<Credential> {
  credential(): Promise<Credential>
  /** Calls paid for, as the chain or the ledger itself has it. */
  charged(): Promise<number>
  /** Takes the money away behind the seller's back, where a buyer can. */
  abscond?(): Promise<void>
}

export interface CallOptions {
  readonly key?: string
  readonly input?: string
  readonly signal?: AbortSignal
  /** Runs when the first byte of the response arrives. */
  onFirstByte?(): Promise<void>
}

export interface Result {
  /** `refused` asks for payment, `busy` asks to wait, `mismatch` is a key used for another request. */
  readonly outcome: 'answered' | 'refused' | 'busy' | 'mismatch' | 'failed'
  /** The service's output, if any came. It differs on every run. */
  readonly output: string | undefined
  readonly receipt: string | undefined
  readonly retryAfter: number | undefined
}

export type Behaviour =
  | { readonly does: 'answer'; readonly after?: Promise<void> }
  | { readonly does: 'stream'; readonly restAfter: Promise<void> }
  | { readonly does: 'fail' | 'refuse' | 'hang' | 'drop' | 'cut short' }

export function keepsThePromises<Credential>(name: string, open: () => Promise<Market<Credential>>): void {
  describe(name, () => {
    let market: Market<Credential>
    beforeAll(async () => {
      market = await open()
    })
    afterEach(() => market.behave({ does: 'answer' }))
    afterAll(() => market?.stop())

    const times = <T>(count: number, make: () => Promise<T>) => Promise.all(Array.from({ length: count }, make))
    const answered = (results: Result[]) => results.filter(({ outcome }) => outcome === 'answered')

    async function setUp(calls: number) {
      const buyer = await market.buyer(calls)
      const before = market.runs()
      return { buyer, credential: await buyer.credential(), runs: () => market.runs() - before, key: randomUUID() }
    }

    /** Holds the service until every call has either reached it or been turned away, so all are in flight at once. */
    async function atOnce(credentials: Credential[], runs: () => number, options?: CallOptions): Promise<Result[]> {
      const service = gate()
      market.behave({ does: 'answer', after: service.opened })
      let ended = 0
      const calls = credentials.map((credential) => market.call(credential, options).finally(() => ended++))
      await expect.poll(() => ended + runs()).toBeGreaterThanOrEqual(credentials.length)
      service.open()
      return Promise.all(calls)
    }

    describe('1. One payment, one call', () => {
      test('one payment sent 20 times at once runs the service once', async () => {
        const { buyer, credential, runs } = await setUp(market.singleUse ? 20 : 1)
        const results = await atOnce(Array(20).fill(credential), runs)
        expect([answered(results).length, runs(), await buyer.charged()]).toEqual([1, 1, 1])
      })

      test('a payment sent again after its call gets nothing', async () => {
        const { buyer, credential, runs } = await setUp(market.singleUse ? 5 : 1)
        expect((await market.call(credential)).outcome).toBe('answered')
        for (const options of [{}, { key: randomUUID() }, { input: 'other' }]) {
          expect(await market.call(credential, options)).toMatchObject({ outcome: 'refused', output: undefined })
        }
        expect([runs(), await buyer.charged()]).toEqual([1, 1])
      })

      test('20 tries at once under one idempotency key run the service once', async () => {
        const { buyer, credential, runs, key } = await setUp(20)
        const results = await atOnce(Array(20).fill(credential), runs, { key })
        expect(results.filter(({ outcome }) => outcome === 'busy')).toHaveLength(19)
        expect([answered(results).length, runs(), await buyer.charged()]).toEqual([1, 1, 1])
      })
    })

    describe('2. No overdraft', () => {
      test.each([
        [20, 3],
        [50, 10],
      ])('%i calls at once from a buyer who can afford %i run that many', async (sent, affordable) => {
        const { buyer, runs } = await setUp(affordable)
        const results = await atOnce(await times(sent, () => buyer.credential()), runs)
        expect([answered(results).length, runs(), await buyer.charged()]).toEqual([affordable, affordable, affordable])
        expect(results.filter(({ outcome }) => outcome === 'refused')).toHaveLength(sent - affordable)
      })

      test('calls that overlap their settlements spend all of the funds and no more', async () => {
        const { buyer, runs } = await setUp(30)
        const credentials = await times(48, () => buyer.credential())
        await times(8, async () => {
          for (let next = credentials.pop(); next; next = credentials.pop()) await market.call(next)
        })
        expect([runs(), await buyer.charged()]).toEqual([30, 30])
      })
    })

    describe('3. No answer, no charge', () => {
      test.each(['fail', 'refuse', 'hang', 'drop', 'cut short'] as const)(
        'a service that does "%s" costs nothing, and the same credential then works',
        async (does) => {
          const { buyer, credential, key } = await setUp(1)
          market.behave({ does })
          for (const options of [{}, { key }]) {
            expect(await market.call(credential, options)).toMatchObject({ outcome: 'failed', receipt: undefined })
          }
          expect(await buyer.charged()).toBe(0)
          market.behave({ does: 'answer' })
          expect((await market.call(credential, { key })).outcome).toBe('answered')
          expect(await buyer.charged()).toBe(1)
        },
      )

      test('a caller who hangs up before the answer is not charged', async () => {
        const { buyer, credential, runs } = await setUp(1)
        market.behave({ does: 'hang' })
        const caller = new AbortController()
        const call = market.call(credential, { signal: caller.signal })
        await expect.poll(runs).toBe(1)
        caller.abort()
        await expect(call).rejects.toThrow()
        market.behave({ does: 'answer' })
        await expect.poll(async () => (await market.call(credential)).outcome).toBe('answered')
        expect(await buyer.charged()).toBe(1)
      })
    })

    describe('4. No charge, no answer', () => {
      test('the charge is durable by the first byte', async () => {
        const { buyer, credential } = await setUp(1)
        let charged = 0
        const onFirstByte = async () => {
          charged = await buyer.charged()
        }
        expect((await market.call(credential, { onFirstByte })).outcome).toBe('answered')
        expect(charged).toBe(1)
      })

      test('a stream is charged at its first byte, and flows before it has ended', async () => {
        const { buyer, credential } = await setUp(1)
        const rest = gate()
        market.behave({ does: 'stream', restAfter: rest.opened })
        let charged = 0
        const onFirstByte = async () => {
          charged = await buyer.charged()
          rest.open()
        }
        expect((await market.call(credential, { onFirstByte })).outcome).toBe('answered')
        expect([charged, await buyer.charged()]).toEqual([1, 1])
      })

      test('a call with no credential never reaches the service', async () => {
        const { runs } = await setUp(1)
        expect(await market.call(undefined)).toMatchObject({ outcome: 'refused', output: undefined })
        expect(runs()).toBe(0)
      })

      test('the answer leaves only if its charge was made, whatever the buyer does meanwhile', async () => {
        const { buyer, credential, runs } = await setUp(1)
        const service = gate()
        market.behave({ does: 'answer', after: service.opened })
        const call = market.call(credential)
        await expect.poll(runs).toBe(1)
        await buyer.abscond?.()
        service.open()
        const { output } = await call
        expect([output !== undefined, await buyer.charged()]).toEqual(buyer.abscond ? [false, 0] : [true, 1])
      })
    })

    describe('5. Retries are safe', () => {
      test.each(['answer', 'stream'] as const)('a retry gets the stored %s and receipt, free', async (does) => {
        const { buyer, credential, runs, key } = await setUp(1)
        market.behave({ does, restAfter: new Promise((resolve) => setTimeout(resolve, 200)) })
        const first = await market.call(credential, { key, input: 'x' })
        expect(first).toMatchObject({ outcome: 'answered', output: expect.any(String), receipt: expect.any(String) })
        expect(await times(3, () => market.call(credential, { key, input: 'x' }))).toEqual([first, first, first])
        expect([runs(), await buyer.charged()]).toEqual([1, 1])
      })

      test('a retry while the first attempt runs is told to wait', async () => {
        const { credential, runs, key } = await setUp(1)
        const service = gate()
        market.behave({ does: 'answer', after: service.opened })
        const first = market.call(credential, { key })
        await expect.poll(runs).toBe(1)
        expect(await market.call(credential, { key })).toMatchObject({ outcome: 'busy', retryAfter: 1 })
        service.open()
        expect(await first).toEqual(await market.call(credential, { key }))
      })

      test('an answer lost to a hang-up is delivered to the retry, with one run and one charge', async () => {
        const { buyer, credential, runs, key } = await setUp(1)
        const service = gate()
        market.behave({ does: 'answer', after: service.opened })
        const caller = new AbortController()
        const first = market.call(credential, { key, signal: caller.signal })
        await expect.poll(runs).toBe(1)
        caller.abort()
        await expect(first).rejects.toThrow()
        service.open()
        await expect.poll(async () => (await market.call(credential, { key })).outcome).toBe('answered')
        expect([runs(), await buyer.charged()]).toEqual([1, 1])
      })

      test('a key used for another request gets no answer', async () => {
        const { buyer, credential, runs, key } = await setUp(2)
        await market.call(credential, { key, input: 'a' })
        expect(await market.call(credential, { key, input: 'b' })).toMatchObject({
          outcome: 'mismatch',
          output: undefined,
        })
        expect([runs(), await buyer.charged()]).toEqual([1, 1])
      })

      test("another buyer's call under the same key is their own", async () => {
        const [one, other] = [await setUp(1), await setUp(1)]
        const first = await market.call(one.credential, { key: one.key })
        const second = await market.call(other.credential, { key: one.key })
        expect(second.outcome).toBe('answered')
        expect(second.output).not.toBe(first.output)
        expect(await other.buyer.charged()).toBe(1)
      })
    })

    describe('6. A crash loses nothing', () => {
      test('after kill -9 in a stream, in the work and in a settlement, each retry is charged once', async ({
        skip,
      }) => {
        if (!market.doom) return skip()
        const [streaming, working, settling] = [await setUp(2), await setUp(2), await setUp(2)]
        const begin = ({ credential, key }: typeof working, options?: CallOptions) =>
          market.call(credential, { key, ...options }).catch(() => {})
        const seller = await market.doom()
        try {
          const firstByte = gate()
          market.behave({ does: 'stream', restAfter: gate().opened })
          await Promise.race([firstByte.opened, begin(streaming, { onFirstByte: async () => firstByte.open() })])
          market.behave({ does: 'hang' })
          void begin(working)
          await expect.poll(working.runs).toBe(2)
          market.behave({ does: 'answer' })
          // A rail that sends no transaction for a call answers it.
          await Promise.race([seller.nextBroadcast(), begin(settling)])
        } finally {
          await seller.kill()
        }
        expect([await streaming.buyer.charged(), await working.buyer.charged()]).toEqual([1, 0])
        for (const { buyer, credential, key } of [streaming, working, settling]) {
          const outcomes = new Set<Result['outcome']>()
          const retry = async () => outcomes.add((await market.call(credential, { key })).outcome)
          await expect.poll(retry, { interval: 100 }).toContain('answered')
          expect([outcomes.has('refused'), await buyer.charged()]).toEqual([false, 1])
        }
        // The two that were cut off are worked again, and the settled one's answer was kept.
        expect(working.runs()).toBe(5)
      })
    })

    describe('7. Closed by default', () => {
      test('nothing unlisted, and no disguise of the paid item, reaches the service or costs anything', async () => {
        const { buyer, credential } = await setUp(1)
        expect(await market.trespass(credential)).toEqual([])
        expect(await buyer.charged()).toBe(0)
      })
    })

    describe('8. The books balance', () => {
      test('after all of the above, the audit finds no discrepancy', async ({ skip }) => {
        if (!market.audit) return skip()
        const { credential } = await setUp(1)
        expect((await market.call(credential)).outcome).toBe('answered')
        expect(await market.audit()).toEqual([])
      })
    })
  })
}
