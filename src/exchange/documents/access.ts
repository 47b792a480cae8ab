import { usedUp } from '../../ledger/uses.js'
import type { DocumentCapability } from '../../rights/capability.js'
import { contractCall } from '../../rights/kinds/contract-call.js'
import { holder, proofRequired } from '../../rights/kinds/holder.js'
import type { SignatureProof } from '../../rights/proof.js'
import { Right } from '../../rights/right.js'
import type { Hex } from '../../values/address.js'
import { Problem } from '../../values/problem.js'
import { didOf } from '../../values/sealed-file.js'
import { type Call, signedRequest } from '../call.js'
import type { Exchange } from '../exchange.js'
import type { Market } from './market.js'

function rightTo(id: Hex, { config, contracts }: Market): Right<DocumentCapability> {
  const permitted = contractCall({
    network: config.network,
    address: contracts.accessCondition,
    function: 'checkPermissions(address grantee, bytes32 documentId) view returns (bool)',
    args: ['$caller', id],
  })
  return new Right({ capability: { kind: 'document', did: didOf(id) }, conditions: [holder(), permitted] })
}

/** Throws unless the call is signed by an address that the confirmed chain permits. It uses the challenge up. */
export async function admitReader(exchange: Exchange, market: Market, id: Hex, call: Call): Promise<void> {
  // A voucher's key may have been lent, and does not speak for its holder here.
  const proof = call.proofs.find((found): found is SignatureProof => found.kind === 'holder' && !('key' in found))
  if (!proof) throw proofRequired()
  const address = await exchange.challenges.signer(proof, await signedRequest(call))
  const verdict = await rightTo(id, market).verify([proof], {
    now: exchange.now,
    holder: () => address,
    caller: () => address,
    node: (network) => exchange.nodes.get(network),
  })
  if (!verdict.ok) {
    if (verdict.problem.code !== 'condition_unmet') throw verdict.problem
    const detail = `The confirmed chain gives ${address} no permission for ${didOf(id)}. Buy it with scrip download.`
    throw new Problem(403, 'permission_required', detail)
  }
  for (const use of verdict.uses ?? []) if (!(await exchange.ledger.claimOnce(use))) throw usedUp(use)
}
