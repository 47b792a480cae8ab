import { Problem } from '../values/problem.js'
import { discard, rebuild } from './body.js'
import { type Call, nameOf } from './call.js'
import { type Credential, deliver, faultOf } from './delivery.js'
import type { Line } from './line.js'
import { receiptOf } from './receipt.js'
import { describeRefusal } from './refusal.js'

const defaultResumptions = 3

/** How much of a body has been read, and a checksum of it (FNV-1a). */
class Progress {
  length = 0
  checksum = 0x811c9dc5

  add(bytes: Uint8Array): void {
    let sum = this.checksum
    for (let index = 0; index < bytes.length; index++) sum = Math.imul(sum ^ (bytes[index] ?? 0), 0x01000193)
    this.checksum = sum
    this.length += bytes.length
  }
}

/**
 * Lets a charged answer survive a broken connection without being buffered. The call is sent again under the same
 * charge, and the body goes on where it broke off, provided that the new one begins with the same bytes.
 */
export function resumable(line: Line, call: Call, credential: Credential, response: Response): Response {
  const receipt = receiptOf(response)
  if (!response.body || !receipt || response.status > 599) return response
  const charge = receipt.id
  let reader = response.body.getReader()
  // Only a seller that keeps books answers twice for one charge.
  let resumptions = charge === undefined ? 0 : (line.retries ?? defaultResumptions)
  const delivered = new Progress()
  /** Set while a second copy is read up to where the first broke off. */
  let skipped: Progress | undefined
  let cancelled = false

  async function resume(cause: unknown): Promise<void> {
    if (resumptions-- <= 0) throw call.init.signal?.reason ?? cutShort(cause)
    const delivery = await deliver(line, call, credential, 'lost')
    const again = delivery.response
    if (cancelled || !again?.body || again.status !== response.status || receiptOf(again)?.id !== charge) {
      discard(again)
      call.init.signal?.throwIfAborted()
      throw cutShort(delivery.response && delivery.response.status >= 400 ? describeRefusal(delivery) : cause)
    }
    reader = again.body.getReader()
    skipped = new Progress()
  }

  function unseenOf(bytes: Uint8Array): Uint8Array {
    if (!skipped) return bytes
    const seen = bytes.subarray(0, delivered.length - skipped.length)
    skipped.add(seen)
    if (skipped.length === delivered.length) {
      if (skipped.checksum !== delivered.checksum) throw cutShort('a second copy differs')
      skipped = undefined
    }
    return bytes.subarray(seen.length)
  }

  function cutShort(cause: unknown): Problem {
    reader.cancel().catch(() => {})
    const detail =
      `${nameOf(call)} was charged, but its answer broke off after ${delivered.length} bytes and could not be ` +
      `continued (${faultOf(cause)}). Take the receipt to the seller.`
    return Object.assign(new Problem(502, 'answer_cut_short', detail), { cause })
  }

  async function pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    for (;;) {
      const chunk = await reader.read().catch(resume)
      if (!chunk) continue
      if (chunk.done && skipped && skipped.length < delivered.length) throw cutShort('a second copy is shorter')
      if (chunk.done) return controller.close()
      const unseen = unseenOf(chunk.value)
      delivered.add(unseen)
      if (unseen.length > 0) return controller.enqueue(unseen)
    }
  }

  function cancel(reason: unknown): Promise<void> {
    cancelled = true
    return reader.cancel(reason).catch(() => {})
  }

  return rebuild(response, { body: new ReadableStream({ pull, cancel }, { highWaterMark: 0 }) })
}
