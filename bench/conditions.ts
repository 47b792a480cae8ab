import { createPublicKey, randomBytes, verify } from 'node:crypto'
import { Ed25519Sha256, PreimageSha256, validateFulfillment } from '../src/conditions/index.js'
import { fiveBells } from '../test/support/five-bells.js'
import { atLeast, atMost, type Row, type Setting, whole } from './report.js'

const rounds = 7
const roundMs = 120

/** Each call of ours goes from two strings to a verdict: it parses, derives the condition, compares and validates. */
export async function conditions({ scale }: Setting): Promise<Row[]> {
  return [preimages(scale), signatures(scale)]
}

function preimages(scale: number): Row {
  const inputs = Array.from({ length: 32 }, () => {
    const lock = new PreimageSha256()
    lock.setPreimage(randomBytes(32))
    return { fulfillment: lock.serializeUri(), condition: lock.getConditionUri() }
  })
  const { ours, theirs } = race(inputs, scale, {
    ours: ({ fulfillment, condition }) => validateFulfillment(fulfillment, condition),
    theirs: ({ fulfillment, condition }) => fiveBells.validateFulfillment(fulfillment, condition),
  })
  return {
    measure: 'Preimage conditions parsed and validated, against five-bells-condition',
    figures: `${whole(ours)}/s against ${whole(theirs)}/s`,
    ...atLeast(ours / theirs, 1),
  }
}

/** The bare side is `crypto.verify` alone: its key is imported and its signature decoded before the clock starts. */
function signatures(scale: number): Row {
  const inputs = Array.from({ length: 32 }, () => {
    const [signed, message] = [new Ed25519Sha256(), randomBytes(32)]
    signed.sign(message, randomBytes(32))
    const x = signed.publicKey?.toString('base64url')
    const key = createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x }, format: 'jwk' })
    const signature = signed.signature ?? Buffer.alloc(0)
    return { fulfillment: signed.serializeUri(), condition: signed.getConditionUri(), message, key, signature }
  })
  const { ours, theirs } = race(inputs, scale, {
    ours: ({ fulfillment, condition, message }) => validateFulfillment(fulfillment, condition, message),
    theirs: ({ message, key, signature }) => verify(null, message, key, signature),
  })
  return {
    measure: 'Time to parse and validate an Ed25519 condition, against `crypto.verify` with a ready key',
    figures: `${whole(1e6 / ours)} µs against ${whole(1e6 / theirs)} µs`,
    ...atMost(theirs / ours, 1.5),
  }
}

type Sides<T> = Readonly<Record<'ours' | 'theirs', T>>

/** Each side's median rate over alternating rounds, after one round to warm up. */
function race<Input>(inputs: readonly Input[], scale: number, sides: Sides<(input: Input) => boolean>): Sides<number> {
  const rate = (check: (input: Input) => boolean) => {
    const start = performance.now()
    let calls = 0
    do {
      if (!inputs.every((input) => check(input))) throw new Error('A valid fulfillment was refused.')
      calls += inputs.length
    } while (performance.now() - start < roundMs * scale)
    return (calls * 1000) / (performance.now() - start)
  }
  const all = Array.from({ length: rounds + 1 }, () => ({ ours: rate(sides.ours), theirs: rate(sides.theirs) }))
  const median = (side: 'ours' | 'theirs') => {
    const rates = all.slice(1).map((round) => round[side])
    return rates.sort((a, b) => a - b)[rounds >> 1] ?? Number.NaN
  }
  return { ours: median('ours'), theirs: median('theirs') }
}
