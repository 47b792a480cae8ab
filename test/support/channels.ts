import { randomBytes } from 'node:crypto'
import { x402Facilitator } from '@x402/core/facilitator'
import type { PaymentRequired, PaymentRequirements } from '@x402/core/types'
import { type FacilitatorEvmSigner, toFacilitatorEvmSigner } from '@x402/evm'
import {
  BatchSettlementEvmScheme,
  computeChannelId,
  InMemoryClientChannelStorage,
} from '@x402/evm/batch-settlement/client'
import { BatchSettlementEvmScheme as FacilitatorScheme } from '@x402/evm/batch-settlement/facilitator'
import { wrapFetchWithPaymentFromConfig } from '@x402/fetch'
import { createWalletClient, http, type PrivateKeyAccount, parseEther, publicActions } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import { DevChannels } from '../../src/chain/artifacts.js'
import { hexOf } from '../../src/chain/curve.js'
import { channelsAddress } from '../../src/rails/channel/contract.js'
import { localNetwork } from '../../src/values/network.js'
import type { TestChain } from './chain.js'
import { decodeHeader, paymentHeader } from './x402.js'

const contract = { address: channelsAddress, abi: DevChannels.abi } as const

/** The official facilitator of channels, with a key of its own. */
export async function officialChannelFacilitator(chain: TestChain, authorizer?: PrivateKeyAccount) {
  const account = privateKeyToAccount(await chain.gasKey())
  const options = { account, chain: chain.client.chain, transport: http(chain.url), pollingInterval: 10 }
  const client = { ...createWalletClient(options).extend(publicActions), address: account.address }
  const signer = toFacilitatorEvmSigner(client as unknown as FacilitatorEvmSigner & typeof account)
  return new x402Facilitator().register(localNetwork, new FacilitatorScheme(signer, authorizer as never))
}

export type ChannelBuyer = Awaited<ReturnType<typeof channelBuyer>>

interface BuyerOptions {
  /** Replaces the amount that the client would choose. */
  readonly deposit?: bigint | undefined
  readonly method?: string
  /** Signs the totals in the wallet's place. */
  readonly voucherSigner?: PrivateKeyAccount
}

/** The official client, on the terms that `url` asks. */
export async function channelBuyer(chain: TestChain, url: string, units: bigint, options: BuyerOptions = {}) {
  const { deposit, method = 'POST', voucherSigner } = options
  const { account, key } = await chain.wallet(units)
  const required: PaymentRequired = decodeHeader(await fetch(url, { method }), 'payment-required')
  const accepted = required.accepts.find(({ scheme }) => scheme === 'batch-settlement') as PaymentRequirements
  const signer = { ...account, readContract: chain.client.readContract } as never
  const [storage, salt] = [new InMemoryClientChannelStorage(), hexOf(randomBytes(32))]
  const scheme = new BatchSettlementEvmScheme(signer, {
    storage,
    salt,
    depositStrategy: () => deposit,
    ...(voucherSigner && { voucherSigner }),
  })
  const terms = scheme.buildChannelConfig(accepted)
  const id = computeChannelId(terms, localNetwork)

  /** What the client would send if it believed this of the channel. */
  async function payment(charged: bigint, balance: bigint, amount = accepted.amount) {
    const belief = new InMemoryClientChannelStorage()
    await belief.set(id, { chargedCumulativeAmount: String(charged), balance: String(balance) })
    const client = new BatchSettlementEvmScheme(signer, { storage: belief, salt, depositStrategy: () => deposit })
    return { ...(await client.createPaymentPayload(2, { ...accepted, amount })), accepted }
  }

  async function mined(sending: Promise<`0x${string}`>) {
    const { status } = await chain.client.waitForTransactionReceipt({ hash: await sending })
    if (status !== 'success') throw new Error("The buyer's transaction reverted.")
  }

  return {
    ...{ account, key, accepted, scheme, storage, terms, id, payment },
    fetch: wrapFetchWithPaymentFromConfig(fetch, { schemes: [{ network: localNetwork, client: scheme }] }),
    /** The header of a call after `charged`, with no deposit. */
    voucher: async (charged: bigint, amount?: string) => paymentHeader(await payment(charged, 2n ** 100n, amount)),
    async onChain() {
      const [balance, claimed] = await chain.client.readContract({ ...contract, functionName: 'channels', args: [id] })
      return { balance, claimed }
    },
    async beginWithdrawal(amount: bigint) {
      await chain.client.setBalance({ address: account.address, value: parseEther('1') })
      const args = [terms, amount] as const
      await mined(chain.client.writeContract({ ...contract, functionName: 'initiateWithdraw', args, account }))
    },
    endWithdrawal: () =>
      mined(chain.client.writeContract({ ...contract, functionName: 'finalizeWithdraw', args: [terms], account })),
  }
}
