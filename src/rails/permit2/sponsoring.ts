import { hashTypedData } from 'viem/utils'
import { bytesOf, splitSignature } from '../../chain/curve.js'
import type { ChainAsset } from '../../config/config.js'
import { sameAccount } from '../../values/address.js'
import { permitTypes } from '../../values/permit.js'
import { Problem } from '../../values/problem.js'
import type { Station } from '../evm/station.js'
import { permit2Address } from './contracts.js'
import { type Approval, type Authorization, sponsoringKey } from './payload.js'
import { settleMargin } from './terms.js'

const text = (pattern: string) => ({ type: 'string', pattern })
const [address, number] = [text('^0x[a-fA-F0-9]{40}$'), text('^[0-9]+$')]
const properties = {
  ...{ from: address, asset: address, spender: address, amount: number, nonce: number, deadline: number },
  ...{ signature: text('^0x[a-fA-F0-9]+$'), version: text('^[0-9]+(\\.[0-9]+)*$') },
}

/** Tells a client that it may send a permit in place of an approval of its own. */
export const sponsoring = {
  [sponsoringKey]: {
    info: { description: "Send an EIP-2612 permit for Permit2, for the payment's amount.", version: '1' },
    schema: {
      $schema: 'https://json-schema.org/draft/2020-12/schema',
      type: 'object',
      properties,
      required: Object.keys(properties),
    },
  },
}

function refused(reason: string, fault: string): Problem {
  return new Problem(402, 'invalid_permit', `The EIP-2612 permit ${fault}`, { reason })
}

/** Throws unless the permit is one for this payment. `seconds` is the time. */
export function checkApproval(approval: Approval, { from, permitted }: Authorization, seconds: number): void {
  if (approval.from !== from) throw refused('eip2612_from_mismatch', `is from ${approval.from}. Sign it as the payer.`)
  if (approval.asset !== permitted.token) {
    throw refused('eip2612_asset_mismatch', `is for the token ${approval.asset}. Sign it for ${permitted.token}.`)
  }
  if (!sameAccount(approval.spender, permit2Address)) {
    throw refused('eip2612_spender_not_permit2', `is for the spender ${approval.spender}. Name ${permit2Address}.`)
  }
  if (approval.amount !== permitted.amount) {
    const fault = `is for ${approval.amount}, and x402's proxy takes only the payment's own amount. Sign it for ${permitted.amount}.`
    throw refused('permit2_2612_amount_mismatch', fault)
  }
  if (approval.deadline < BigInt(seconds) + settleMargin) {
    throw refused('eip2612_deadline_expired', "expires too soon to settle. Give it the payment's deadline.")
  }
}

/** For a payer that is a key. Only a simulation can judge a wallet's permit. */
export async function checkApprovalSigner({ chain }: Station, asset: ChainAsset, approval: Approval): Promise<void> {
  const { name = '', version = '', address: verifyingContract } = asset
  const { from: owner, spender, amount: value, nonce, deadline } = approval
  const domain = { name, version, chainId: chain.config.chainId, verifyingContract }
  const message = { owner, spender, value, nonce, deadline }
  const digest = bytesOf(hashTypedData({ domain, types: permitTypes, primaryType: 'Permit', message }))
  const signature = splitSignature(approval.signature)
  if (signature && (await chain.curve.recover(digest, signature)) === owner) return
  const fault = `is not signed by the payer. Sign it in the token's EIP-712 domain, with name "${name}" and version "${version}".`
  throw refused('invalid_eip2612_signature', fault)
}
