import { z } from 'zod'
import { evmNetwork } from '../../rights/terms.js'
import { address } from '../documents.js'
import { recordFiles } from '../record-files.js'
import { hex } from './batch-settlement.js'
import { type ChannelStore, originOf, type StoredChannel } from './store.js'

const amount = z.string().regex(/^\d{1,77}$/)

const schema = z.object({
  id: hex,
  url: z.url(),
  method: z.string(),
  network: evmNetwork,
  config: z.object({
    payer: address,
    payerAuthorizer: address,
    receiver: address,
    receiverAuthorizer: address,
    token: address,
    withdrawDelay: z.int(),
    salt: hex,
  }),
  status: z.enum(['opening', 'open', 'closing', 'closed']),
  balance: amount,
  charged: amount,
  signed: amount,
  deposit: z.object({ amount, validBefore: amount, salt: hex, signature: hex }).optional(),
  withdrawableAt: z.number().optional(),
  createdAt: z.number(),
})

/**
 * Keeps channels on disk, where the `scrip` commands keep theirs: under `home`, `SCRIP_HOME` or the platform's config
 * folder. Processes that share it take turns. Node only.
 *
 * @example
 * createBuyer({ key, channels: channelFiles() })
 */
export function channelFiles(home?: string): ChannelStore {
  const remedy = 'Repair it, and do not delete it: taking the deposit back needs its config'
  const files = recordFiles<StoredChannel>({ folder: 'channels', schema, remedy }, home)
  return {
    list: files.list,
    save: (channel) => files.save([channel.config.payer, originOf(channel), channel.id], channel),
    lock: files.lock,
  }
}
