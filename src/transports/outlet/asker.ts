import { hash } from 'node:crypto'
import { holderOf } from '../../exchange/buyer.js'
import type { Asker } from '../../exchange/jobs/job.js'
import { directCall } from '../../exchange/tokens/direct-call.js'
import { usedUp } from '../../ledger/uses.js'
import { method as transfer } from '../../rails/transfer/evidence.js'
import { decodeProof } from '../../rails/transfer/proof.js'
import { challengeUse } from '../../rights/condition.js'
import type { HolderProof, PaymentProof, Proof } from '../../rights/proof.js'
import { Problem } from '../../values/problem.js'
import { readProofs } from '../http/credentials.js'
import type { CheckedOrder } from './listing.js'
import type { SaleParts } from './sale.js'

/** Says who sent an order, and holds nothing. A credential that is not genuine is thrown as a `Problem`. */
export async function identify({ exchange }: SaleParts, order: CheckedOrder): Promise<Asker & { challenge: object }> {
  const challenge = exchange.challenges.issue()
  try {
    const proofs = readProofs(order.headers, exchange.rails.all)
    const proof = proofs.find((each): each is HolderProof => each.kind === 'holder')
    const request = { ...order, route: '', realm: 'asker', idempotencyKey: undefined }
    const holder = proof && (await holderOf(exchange, proof, directCall(request, { gone: false, onGone() {} })))
    if (!proof || 'key' in proof) return { credential: credentialIn(proofs), challenge }
    const use = challengeUse(proof.nonce, exchange.now())
    if (!(await exchange.ledger.claimOnce(use))) throw usedUp(use)
    return { account: holder?.address, challenge }
  } catch (error) {
    throw error instanceof Problem && error.code.startsWith('proof_') ? error.with({ challenge }) : error
  }
}

/**
 * Stands for the secret among some proofs. A signed payment has none, as it is public once it is settled. Of a plain
 * transfer's proof, the hash and the payer are public too, but only its buyer was told the nonce.
 */
export function credentialIn(proofs: readonly Proof[]): string | undefined {
  const sent = proofs.find(
    (each): each is PaymentProof => each.kind === 'payment' && 'rail' in each && each.rail === transfer,
  )
  const held = proofs.find((each): each is HolderProof => each.kind === 'holder')
  const secret = sent ? `transfer ${decodeProof(sent.credential).nonce}` : held && 'key' in held && `key ${held.key}`
  return secret ? hash('sha256', secret, 'base64url') : undefined
}
