import type { z } from 'zod'
import { flag, integer, section, timeout } from './fields.js'

export const marketSchema = section(
  {
    allowPrivateUrls: flag
      .prefault('false')
      .describe('Lets URLs that builders and buyers give lead to loopback and private addresses.'),
    openSignUp: flag.prefault('true').describe("Gives a buyer's API key to anyone who proves an address."),
    signUpsPerMinute: integer(1).prefault('10').describe('API keys that one network address may ask for.'),
    keysPerAccount: integer(1, 1000).prefault('50').describe('The most live API keys that a buyer may have.'),
    perBuilder: integer(1).prefault('1000').describe('The most plans, and the most agents, of one builder.'),
    agentTimeout: timeout.prefault('30s').describe('How long a registered agent has to begin its answer.'),
  },
  'write each setting under it, such as allowPrivateUrls: true',
)

export type MarketConfig = Readonly<z.output<typeof marketSchema>>
