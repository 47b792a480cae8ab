import type { z } from 'zod'
import { duration, money, section } from './fields.js'

export const channelsSchema = section(
  {
    withdrawDelay: duration('15m', '30d')
      .prefault('1h')
      .describe('How long a buyer who forces a refund must wait, and so how long the seller has to claim.'),
    claimEvery: duration('1s', '1d').prefault('5m').describe('How often what buyers have signed is claimed on chain.'),
    minDeposit: money
      .prefault('1')
      .describe('The smallest deposit that the signer pays gas for. One token by default.'),
  },
  'write {}, or withdrawDelay, claimEvery or minDeposit under it',
)

export type ChannelsConfig = Readonly<z.output<typeof channelsSchema>>
