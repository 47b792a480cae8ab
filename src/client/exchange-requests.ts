import type { z } from 'zod'
import { encodeSignatureProof, holderStatement, proofHeader } from '../rights/holder-statement.js'
import { holder } from '../rights/kinds/holder.js'
import type { SignatureProof } from '../rights/proof.js'
import { toAddress } from '../values/address.js'
import { InputError, Problem } from '../values/problem.js'
import { type Account, walletRequired } from './account.js'
import { discard, readJson } from './body.js'
import { type Call, nameOf, readUrl, toCall } from './call.js'
import { answerOf, type Credential, deliver, faultOf } from './delivery.js'
import { holderChallenge } from './documents.js'
import type { Line } from './line.js'
import { printable } from './printable.js'
import { proverOf } from './prover.js'
import { describeRefusal, readAnswer } from './refusal.js'
import { resumable } from './resumable.js'

export interface Abortable {
  readonly signal?: AbortSignal | undefined
}

const maxBytes = 16 * 1024 * 1024

/** A request to one of Scrip's own routes. `origin` may be any address on the exchange. */
export function exchangeCall(
  origin: string | URL,
  method: string,
  segments: readonly string[],
  { signal, json }: Abortable & { json?: unknown } = {},
): Call {
  // A URL would resolve these away, and the request would go to another route.
  const dots = segments.find((segment) => /^\.{0,2}$/.test(segment))
  if (dots !== undefined) throw new InputError(`${JSON.stringify(dots)} is not an id: copy one from the seller's list`)
  const url = new URL(`/scrip/v1/${segments.map(encodeURIComponent).join('/')}`, readUrl(origin))
  const headers = new Headers(json === undefined ? {} : { 'content-type': 'application/json' })
  const body = json === undefined ? undefined : new TextEncoder().encode(JSON.stringify(json))
  return toCall(url, method, headers, body, { signal: signal ?? null })
}

/** Sends a call, and signs the challenge if the exchange asks who is calling. */
export async function callAsHolder(line: Line, call: Call, account: Account | undefined): Promise<Response> {
  // With no credential, a request to Scrip's own routes changes nothing.
  let delivery = await deliver(line, { ...call, repeatable: true })
  let credential: Credential | undefined
  // A challenge can be spent by an attempt whose answer was lost, or expire while a wallet waits for its owner.
  for (let proofs = 0; proofs < 2 && delivery.problem?.code.startsWith('proof_'); proofs++) {
    const challenge = holderChallenge.safeParse(delivery.problem.extra.challenge).data
    if (!challenge || (delivery.doubt && !call.repeatable)) break
    discard(delivery.response)
    if (!account) throw walletRequired(`${nameOf(call)} needs a proof of your address`)
    const address = toAddress(account.address)
    const message = holderStatement(address, challenge, { ...call, body: call.body ?? new Uint8Array() })
    const identify = async (): Promise<SignatureProof> => {
      return { kind: 'holder', address, nonce: challenge.nonce, signature: await account.signMessage({ message }) }
    }
    const proof = (await holder().prove(proverOf({ identify }))) as SignatureProof
    credential = [proofHeader, encodeSignatureProof(proof)]
    delivery = await deliver(line, call, credential)
  }
  const response = answerOf(call, call.repeatable ? { ...delivery, doubt: undefined } : delivery)
  return credential ? resumable(line, call, credential, response) : response
}

/** The document in an exchange's answer. A refusal is thrown as the exchange's own `Problem`. */
export async function documentOf<T>(call: Call, response: Response, schema: z.ZodType<T>): Promise<T> {
  if (!response.ok) {
    const answer = await readAnswer(response)
    discard(response)
    throw answer.problem ?? unexpected(call, `answered ${describeRefusal(answer)}`)
  }
  const json = await readJson(response, maxBytes).catch((error: unknown) => {
    call.init.signal?.throwIfAborted()
    if (error instanceof Problem) throw error
    const code = call.repeatable ? 'unreachable' : 'outcome_unknown'
    throw new Problem(502, code, `The answer to ${nameOf(call)} broke off (${faultOf(error)}). See what it did first.`)
  })
  const parsed = schema.safeParse(json)
  if (parsed.success) return parsed.data
  const field = parsed.error.issues[0]?.path.join('.')
  throw unexpected(call, field ? `answered with a wrong ${printable(field)}` : 'answered with no Scrip document')
}

export function unexpected(call: Call, what: string): Problem {
  return new Problem(502, 'unexpected_answer', `${nameOf(call)} ${what}. Check that this is a Scrip exchange.`)
}
