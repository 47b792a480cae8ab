// A kind of condition of your own: the buyer does a little work, which makes a free route dear to flood.
import { createHash } from 'node:crypto'
import { createProver, createVerifier, Instrument, Kinds, Problem, Right } from 'scrip-exchange'

function proofOfWork(zeros) {
  const solves = (salt, answer) =>
    createHash('sha256').update(`${salt} ${answer}`).digest('hex').startsWith('0'.repeat(zeros))
  return {
    kind: 'proofOfWork',
    async prove() {
      const salt = crypto.randomUUID()
      let answer = 0
      while (!solves(salt, answer)) answer++
      return { kind: 'proofOfWork', salt, answer }
    },
    verify(proof) {
      if (!proof || !solves(proof.salt, proof.answer)) {
        throw new Problem(403, 'condition_unproved', `Find a hash that begins with ${zeros} zeros.`)
      }
      // Without this, one answer would serve for ever.
      return { uses: [{ id: `work/${createHash('sha256').update(`${proof.salt} ${proof.answer}`).digest('hex')}` }] }
    },
    toJSON: () => ({ kind: 'proofOfWork', zeros }),
  }
}

const kinds = new Kinds().condition('proofOfWork', ({ zeros }) => proofOfWork(Number(zeros)))

// The issuer publishes an instrument.
const right = new Right({ capability: { kind: 'constant', value: 'welcome' }, conditions: [proofOfWork(3)] })
const published = new Instrument({ description: 'A greeting', rights: [right] }).serialise()

// A buyer who knows the kind exercises it, and the issuer verifies.
const proofs = await kinds.deserialise(published).exercise({ kind: 'constant' }, createProver())
const verifier = createVerifier()
console.log('first use:', (await verifier.verify(right, proofs)).ok)
console.log('second use:', (await verifier.verify(right, proofs)).problem.code)

// A program that does not know the kind can pass the instrument on, but never accepts it.
const opaque = new Kinds().deserialise(published)
console.log('survives a round trip:', opaque.serialise() === published)
console.log('without the kind:', (await createVerifier().verify(opaque.rights[0], proofs)).problem.code)
