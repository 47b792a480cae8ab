import { sha256 } from 'viem/utils'
import { z } from 'zod'
import { contentHash } from '../../rights/canonical.js'
import { holder } from '../../rights/kinds/holder.js'
import { Kinds } from '../../rights/kinds.js'
import { Right } from '../../rights/right.js'
import { discard } from '../body.js'
import { type Fetch, readCall } from '../call.js'
import { holderChallenge } from '../documents.js'
import { problemOf } from '../refusal.js'
import { bearsVoucherKey } from '../wires/http.js'
import { createProver, type ProverOptions, proofHeaders } from './create-prover.js'

export interface ProvingOptions extends Omit<ProverOptions, 'challenge' | 'request' | 'voucherKey' | 'payer' | 'max'> {
  readonly kinds?: Kinds | undefined
  readonly fetch?: Fetch | undefined
}

const demand = z.object({
  conditions: z.array(z.looseObject({ kind: z.string() })).max(32),
  challenge: holderChallenge,
})
const mostRemembered = 1000

/**
 * A `fetch` that proves the conditions a seller has attached. It never pays: give it to a paying client as its
 * `fetch`. What it did for a call that failed, such as a transaction, serves the next try of that call.
 *
 * @example
 * const buyer = createBuyer({ account, fetch: provingFetch({ account, fulfil }) })
 */
export function provingFetch({ kinds = new Kinds(), fetch: send = fetch, ...options }: ProvingOptions = {}): Fetch {
  const unfinished = new Map<string, string>()

  return async (input, init) => {
    const { url, method, headers, body, init: rest } = await readCall(input, init)
    const attempt = (more: Record<string, string>, redirect = rest.redirect) =>
      send(url, {
        ...rest,
        method,
        headers: { ...Object.fromEntries(headers), ...more },
        body: body ?? null,
        ...(redirect && { redirect }),
      })
    const refusal = await attempt({})
    const problem = [401, 403].includes(refusal.status) && !refusal.redirected ? await problemOf(refusal) : undefined
    const asked = /^(proof|condition)_/.test(problem?.code ?? '') ? demand.safeParse(problem?.extra).data : undefined
    if (!asked || asked.conditions.some(({ kind }) => kind === 'payment')) return refusal

    const request = { method, url, body: body ?? new Uint8Array() }
    const attached = asked.conditions.map((json) => kinds.readCondition(json))
    const prover = createProver({ ...options, challenge: asked.challenge, request })
    // A payment or a key already says who is calling.
    const known = headers.has('payment-signature') || bearsVoucherKey(headers)
    const signs = !known && attached.some(({ needsCaller }) => needsCaller)
    const signature = signs
      ? await new Right({ capability: { kind: 'request' }, conditions: [holder()] }).exercise(prover)
      : []
    const right = new Right({
      capability: { kind: 'request' },
      conditions: attached.filter(({ kind }) => kind !== 'holder'),
    })
    const name = `${method} ${url} ${sha256(request.body)} ${contentHash(right)}`
    // Taken out while in use, so that two like calls at once do not present the same transaction.
    let continuation = unfinished.get(name)
    unfinished.delete(name)
    try {
      const save = (text: string) => {
        continuation = text
      }
      const proofs = await right.exercise(prover, { resume: continuation, save })
      discard(refusal)
      const response = await attempt(proofHeaders([...signature, ...proofs]), 'manual')
      if (response.status < 400 || (await problemOf(response))?.code === 'already_used') continuation = undefined
      return response
    } finally {
      if (continuation && unfinished.size < mostRemembered) unfinished.set(name, continuation)
    }
  }
}
