import { z } from 'zod'
import { address, bytes, bytes32, uint256 } from '../fields.js'
import { payloadReader } from '../x402/payload.js'

const uint128 = uint256.refine((value) => value < 2n ** 128n, 'must fit 128 bits')
const positive = uint128.refine((value) => value > 0n, 'must be above zero')
const delay = 'must be from 900 to 2592000 seconds'

const signed = {
  channelConfig: z.object({
    payer: address,
    payerAuthorizer: address,
    receiver: address,
    receiverAuthorizer: address,
    token: address,
    withdrawDelay: z.int(delay).min(900, delay).max(2_592_000, delay),
    salt: bytes32,
  }),
  voucher: z.object({ channelId: bytes32, maxClaimableAmount: uint128, signature: bytes }),
}

const byEip3009 = z.object({ validAfter: uint256, validBefore: uint256, salt: bytes32, signature: bytes })
const byPermit2 = z.object({ nonce: uint256, deadline: uint256, signature: bytes })
const deposit = z.object({
  amount: positive,
  authorization: z.object({ erc3009Authorization: byEip3009.optional(), permit2Authorization: byPermit2.optional() }),
})

const payload = z.discriminatedUnion(
  'type',
  [
    z.object({ type: z.literal('voucher'), ...signed }),
    z.object({ type: z.literal('deposit'), ...signed, deposit }),
    z.object({ type: z.literal('refund'), ...signed, amount: positive.optional() }),
  ],
  'must be deposit, voucher or refund',
)

export type Eip3009Deposit = z.infer<typeof byEip3009>
export type Permit2Deposit = z.infer<typeof byPermit2>
export type OfferedDeposit = z.infer<typeof deposit>

/** Reads the payload of the `batch-settlement` scheme. */
export function decodeChannelPayload(json: unknown): z.infer<typeof payload> {
  return payloadReader.parse(payload, json, 'payload')
}
