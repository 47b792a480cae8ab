import type { Address } from '../values/address.js'
import { discard } from './body.js'
import { type Call, idempotencyHeader } from './call.js'
import { answerOf, type Credential, deliver } from './delivery.js'
import type { Line } from './line.js'
import { RecentCalls } from './recent-calls.js'
import { resumable } from './resumable.js'
import type { StoredVoucher, VoucherStore } from './voucher-store.js'

/** Refusals of a key that hold on every route. */
const ended = ['unknown_key', 'key_revoked', 'key_expired', 'voucher_revoked', 'right_expired']

/** Refusals that another voucher, or a payment, may not meet. */
const lacking = ['insufficient_credits', 'key_limit_reached', 'service_not_covered', 'payment_required']

// Not for good: a seller that refuses by mistake must not cost the buyer a voucher.
const skipFor = 60 * 60_000

export function bearer(key: string): Credential {
  return ['authorization', `Bearer ${key}`]
}

/** Makes a call with one key. */
export async function callWithKey(line: Line, call: Call, key: string): Promise<Response> {
  return resumable(line, call, bearer(key), answerOf(call, await deliver(line, call, bearer(key))))
}

/** Makes calls with the vouchers that a holder has stored. */
export class HeldVouchers {
  readonly #recent = new RecentCalls<StoredVoucher>()

  constructor(
    private readonly line: Line,
    private readonly store: VoucherStore,
    private readonly holder: Address,
  ) {}

  /** Tries each voucher for the call's origin. With no `answer`, none was charged, and `refusal` is the last one's. */
  async call(call: Call): Promise<{ answer?: Response; refusal?: Response | undefined }> {
    let refusal: Response | undefined
    for (const voucher of await this.#candidates(call)) {
      discard(refusal)
      const credential = bearer(voucher.key)
      const delivery = await deliver(this.line, call, credential)
      const code = delivery.problem?.code ?? ''
      if (delivery.doubt || ![...ended, ...lacking].includes(code)) {
        if (delivery.doubt || call.headers.has(idempotencyHeader)) this.#recent.set(call, voucher)
        return { answer: resumable(this.line, call, credential, answerOf(call, delivery)) }
      }
      refusal = delivery.response
      if (ended.includes(code) || delivery.problem?.extra.creditsLeft === '0') {
        // The mark only saves requests, so a store that cannot be written must not fail the call.
        await this.store.save({ ...voucher, skipUntil: Date.now() + skipFor }).catch(() => {})
      }
    }
    return { refusal }
  }

  /** The voucher that this call was first made with, then the soonest to expire, then the oldest. */
  async #candidates(call: Call): Promise<StoredVoucher[]> {
    const earlier = this.#recent.get(call)
    const now = Date.now()
    const endOf = (voucher: StoredVoucher) => voucher.expiresAt ?? Number.MAX_SAFE_INTEGER
    const live = (await this.store.list(this.holder, call.url.origin))
      .filter((voucher) => voucher.origin === call.url.origin && voucher.key !== earlier?.key)
      .filter((voucher) => endOf(voucher) > now && (voucher.skipUntil ?? 0) <= now)
      .sort((a, b) => endOf(a) - endOf(b) || a.createdAt - b.createdAt)
    return earlier ? [earlier, ...live] : live
  }
}
