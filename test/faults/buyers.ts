import { randomUUID } from 'node:crypto'
import { Agent } from 'undici'
import { pause } from '../../src/values/clock.js'
import type { Fleet, Gateway } from './fleet.js'
import { type Call, pick } from './plan.js'
import type { Pay } from './purses.js'

/** What a buyer saw of one call. */
export interface Testimony {
  readonly call: Call
  readonly byVoucher: boolean
  /** The status and code of each try, or `cut`. */
  readonly tries: string[]
  /** The chain's head just after the first byte of a good answer arrived. */
  firstByteAt?: number
  /** The whole answer that it took. */
  answer?: { readonly body: string; readonly receipt: string }
  /** It was told that the upstream failed. */
  failed?: true
  /** Of a purchase: what its voucher had left at the end of the run. */
  creditsLeft?: number
}

interface World {
  readonly fleet: Fleet
  readonly pay: Pay
  readonly random: () => number
  /** The chain's head, asked of the chain itself. */
  readonly head: () => Promise<number>
  /** Ends all retrying. */
  readonly signal: AbortSignal
}

interface Heard {
  readonly status: number
  readonly body: string
  readonly receipt: string
}

/** Buyers who keep retrying under their idempotency keys, each time at any gateway that is up. */
export class Buyers {
  readonly testimonies: Testimony[] = []
  readonly #world: World
  readonly #agent = new Agent({ headersTimeout: 30_000, bodyTimeout: 30_000 })

  constructor(world: World) {
    this.#world = world
  }

  async buy(call: Call): Promise<void> {
    const { answer } = await this.#obtain(call)
    if (call.route !== 'purchase' || !answer) return
    await Promise.all(call.calls.map((each) => this.#obtain(each, JSON.parse(answer.body).key)))
  }

  /** Has each voucher's holder ask what is left on it. */
  async countCredits(): Promise<void> {
    for (const testimony of this.testimonies) {
      if (testimony.call.route !== 'purchase' || !testimony.answer) continue
      const { voucher, key } = JSON.parse(testimony.answer.body)
      for (let tries = 0; tries < 5 && testimony.creditsLeft === undefined; tries++) {
        const heard = await this.#request('GET', `/scrip/v1/vouchers/${voucher.id}`, { authorization: `Bearer ${key}` })
        if (heard?.status === 200) testimony.creditsLeft = Number(JSON.parse(heard.body).credits)
        else await pause(100)
      }
    }
  }

  close(): Promise<void> {
    return this.#agent.destroy()
  }

  async #obtain(call: Call, key?: string): Promise<Testimony> {
    const { pay, signal, head } = this.#world
    const testimony: Testimony = { call, byVoucher: key !== undefined, tries: [] }
    this.testimonies.push(testimony)
    const [method, path] =
      call.route === 'purchase'
        ? ['POST', '/scrip/v1/offers/pack/accept']
        : ['GET', `/${call.route}/${call.id}/${call.work}`]
    const idempotencyKey = randomUUID()
    const onAnswer = async () => {
      testimony.firstByteAt ??= await head()
    }
    let credential = key ? { authorization: `Bearer ${key}` } : await pay(call)
    let losesAnswer = call.mishap === 'answer lost'

    while (await this.#someGatewayIsUp()) {
      const hangUp = testimony.tries.length === 0 && typeof call.mishap === 'number' ? call.mishap : undefined
      const headers = { ...credential, 'idempotency-key': idempotencyKey }
      const heard = await this.#request(method, path, headers, { hangUp, onAnswer })
      const code = heard?.body.startsWith('{"type":"urn:scrip:problem') ? JSON.parse(heard.body).code : undefined
      testimony.tries.push(heard ? [heard.status, code].join(' ').trim() : 'cut')
      if (heard?.status === 200) {
        if (!losesAnswer) return Object.assign(testimony, { answer: heard })
        losesAnswer = false
      } else if (heard && call.route === 'failing' && (code ?? 'upstream').startsWith('upstream')) {
        return Object.assign(testimony, { failed: true })
      } else if (heard && heard.status < 500 && heard.status !== 409 && (key || heard.status !== 402)) {
        return testimony
      }
      if (!key && (call.signsAgain || heard?.status === 402)) credential = await pay(call)
      await pause(Math.min(400, 50 * testimony.tries.length), signal)
    }
    return testimony
  }

  async #someGatewayIsUp(): Promise<boolean> {
    const { fleet, signal } = this.#world
    while (fleet.up.length === 0 && !signal.aborted) await pause(25)
    return !signal.aborted
  }

  /** Yields nothing unless the whole response arrived. */
  async #request(
    method: string,
    path: string,
    headers: Record<string, string>,
    { hangUp, onAnswer }: { hangUp?: number | undefined; onAnswer?: () => Promise<void> } = {},
  ): Promise<Heard | undefined> {
    const gateway: Gateway | undefined = pick(this.#world.fleet.up, this.#world.random())
    if (!gateway) return undefined
    const signal = hangUp === undefined ? undefined : AbortSignal.timeout(hangUp)
    let noted: Promise<void> | undefined
    gateway.inFlight++
    try {
      const response = await this.#agent.request({ origin: gateway.url, method, path, headers, signal })
      if (response.statusCode === 200) noted = onAnswer?.()
      const body = await response.body.text()
      return { status: response.statusCode, body, receipt: String(response.headers['scrip-receipt']) }
    } catch {
      return undefined
    } finally {
      gateway.inFlight--
      await noted
    }
  }
}
