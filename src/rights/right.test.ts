import fc from 'fast-check'
import { parseSiweMessage } from 'viem/siwe'
import { describe, expect, test } from 'vitest'
import { credits, holder, Instrument, Problem, payment, Right, timeWindow } from '../index.js'
import { decodeSignatureProof, encodeSignatureProof, holderStatement } from './holder-statement.js'

const alice = '0x3C44CdDdB6a900fa2b585dd299e03d12FA4293BC'
const bob = '0x70997970C51812dc3A010C7d01b50e0d17dc79C8'
const price = { network: 'eip155:84532', asset: bob, amount: 1000n, payTo: bob } as const
const capability = { kind: 'route', service: 'weather', method: 'GET', path: '/forecast' }

function parties(now = 50) {
  const steps: string[] = []
  const step = <T>(name: string, result: T) => steps.push(name) && result
  const prover = {
    pay: async () => step('pay', { kind: 'payment', rail: 'test', credential: 'signed' }),
    identify: async () => step('identify', { kind: 'holder', key: alice }),
  }
  const verifier = {
    now: () => now,
    payment: async (_proof, [price]) => step('check payment', { payer: bob, price }),
    holder: (proof) => step('check holder', proof.key),
  }
  return { steps, prover, verifier }
}

describe('a right', () => {
  test('proves and verifies its conditions in their order', async () => {
    const { steps, prover, verifier } = parties()
    const right = new Right({ capability, conditions: [holder(alice), timeWindow({ until: 100 }), payment([price])] })
    const verdict = await right.verify(await right.exercise(prover), verifier)
    expect(verdict).toEqual({ ok: true, holder: alice, payer: bob, cost: { kind: 'payment', price } })
    expect(steps).toEqual(['identify', 'pay', 'check holder', 'check payment'])
  })

  test('stops at the first condition that fails, and names it', async () => {
    const { steps, prover, verifier } = parties()
    const conditions = [holder(bob), payment([price])]
    const right = new Right({ capability, conditions })
    const verdict = await right.verify(await right.exercise(prover), verifier)
    expect(verdict).toMatchObject({ ok: false, condition: conditions[0], problem: { code: 'not_holder' } })
    expect(steps).not.toContain('check payment')
  })

  test('with no conditions is open to anyone', async () => {
    expect(await new Right({ capability }).verify([], parties().verifier)).toEqual({ ok: true })
  })

  test('never lets one proof serve two conditions', async () => {
    const right = new Right({ capability, conditions: [holder(), holder()] })
    const verdict = await right.verify([{ kind: 'holder', key: alice }], parties().verifier)
    expect(verdict).toMatchObject({ ok: false, problem: { code: 'proof_required' } })
  })

  test('signs nothing when it asks for two payments', async () => {
    const { steps, prover } = parties()
    const right = new Right({ capability, conditions: [payment([price]), payment([price])] })
    await expect(right.exercise(prover)).rejects.toMatchObject({ code: 'cannot_prove' })
    expect(steps).toEqual([])
  })

  test('refuses to drop one of two costs', async () => {
    const { prover, verifier } = parties()
    const right = new Right({ capability, conditions: [credits(1n), payment([price])] })
    await expect(right.verify(await right.exercise(prover), verifier)).rejects.toThrow('one cost')
  })

  test.each([
    [9, 'right_not_started'],
    [10, undefined],
    [19, undefined],
    [20, 'right_expired'],
  ])('limited to the times from 10 until 20 gives, at %i, %s', async (now, code) => {
    const right = new Right({ capability, conditions: [timeWindow({ from: 10, until: 20 })] })
    expect((await right.verify([], parties(now).verifier)).problem?.code).toBe(code)
  })
})

test('an instrument finds the right that unlocks a capability', () => {
  const rights = ['/a', '/b'].map((path) => new Right({ capability: { ...capability, path } }))
  const instrument = new Instrument({ issuer: bob, rights })
  expect(instrument.rightTo({ path: '/b' })).toBe(rights[1])
  expect(instrument.rightTo({ path: '/b', method: 'POST' })).toBeUndefined()
})

describe("a holder's proof", () => {
  test('is over a statement that wallets read as EIP-4361', () => {
    const challenge = { nonce: 'ab'.repeat(32), chainId: 8453, issuedAt: '2026-01-01T00:00:00.000Z' }
    const request = { method: 'POST', url: new URL('https://api.example/a?b=c'), body: new Uint8Array() }
    expect(parseSiweMessage(holderStatement(alice, challenge, request))).toMatchObject({
      domain: 'api.example',
      address: alice,
      uri: 'https://api.example/a?b=c',
      nonce: challenge.nonce,
      resources: ['urn:sha256:e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855'],
    })
  })

  test('is either read back as it was written, or refused as malformed', () => {
    const good = encodeSignatureProof({
      kind: 'holder',
      address: alice,
      nonce: 'n0',
      signature: `0x${'ab'.repeat(65)}`,
    })
    const property = fc.property(fc.nat(good.length), fc.nat(2), fc.string({ maxLength: 2 }), (at, cut, text) => {
      const header = good.slice(0, at) + text + good.slice(at + cut)
      let outcome: unknown
      try {
        outcome = encodeSignatureProof(decodeSignatureProof(header)).toLowerCase()
      } catch (error) {
        outcome = error instanceof Problem && error.code
      }
      expect([header.toLowerCase(), 'malformed_proof']).toContain(outcome)
    })
    fc.assert(property, { seed: 1, numRuns: 500 })
  })
})
