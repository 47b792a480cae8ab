import { z } from 'zod'
import { channelsSchema } from './channels.js'
import { remoteFacilitatorSchema } from './facilitator.js'
import {
  account,
  address,
  choice,
  gasPrice,
  integer,
  money,
  oneOrMore,
  scalar,
  section,
  text,
  timeout,
  url,
} from './fields.js'
import { parseHttpUrl } from './locations.js'

const assetRemedy = "write the token's address, or its address, name, version, decimals and symbol"

const assetTerms = section(
  {
    address: account.optional().describe("The token's contract, or its mint."),
    name: text(100).optional().describe("The name in the token's EIP-712 domain."),
    version: text(100).optional().describe("The version in the token's EIP-712 domain."),
    decimals: integer(0, 36).optional().describe('How many decimal places the token has.'),
    symbol: text(20).optional().describe('The unit that prices may name, such as USDC.'),
    transfer: choice('eip3009', 'permit2')
      .optional()
      .describe('How a payer authorizes a transfer. permit2 serves any ERC-20. The default is eip3009.'),
  },
  assetRemedy,
)

export type TypedAsset = z.output<typeof assetTerms>

export const assetSchema = z
  .union([account.transform((typed): TypedAsset => ({ address: typed })), assetTerms], { error: assetRemedy })
  .prefault({})
  .describe("The token that buyers pay in. What is left out is that of the network's USDC.")

export const otherAssetsSchema = z
  .array(assetTerms, { error: 'write a list of tokens, each with its address, symbol and decimals' })
  .max(8, 'keep to 8 more tokens, since each makes every challenge longer')
  .nullish()
  .describe('More tokens that buyers may pay in.')

const contractsRemedy = 'paste the addresses that scrip deploy printed'
const contract = (name: string) => address.describe(`The ${name} contract.`)

const contractsSchema = section(
  {
    instrumentRegistry: contract('InstrumentRegistry'),
    documentRegistry: contract('DocumentRegistry'),
    conditionStore: contract('ConditionStore'),
    agreementStore: contract('AgreementStore'),
    accessCondition: contract('AccessCondition'),
    lockPaymentCondition: contract('LockPaymentCondition'),
    escrowCondition: contract('EscrowCondition'),
    hashLockCondition: contract('HashLockCondition'),
    fromBlock: integer(0).describe('The block of the first deployment.'),
  },
  contractsRemedy,
)

const smartWalletsSchema = section(
  {
    factories: oneOrMore(address, "write a list of the factories' addresses", 0)
      .prefault([])
      .describe('The factories that may deploy a wallet along with its first payment, by ERC-6492.'),
    gas: integer(150_000, 5_000_000)
      .prefault('500000')
      .describe("The most gas that the signer spends on a payment that runs the payer's own code."),
  },
  'write factories or gas under it',
)

export const chainSchema = section(
  {
    rpcUrl: oneOrMore(
      scalar((typed) => parseHttpUrl(typed) && typed, url),
      url.remedy,
    )
      .optional()
      .describe('The JSON-RPC node, or a list of it and its fallbacks.'),
    facilitator: remoteFacilitatorSchema
      .optional()
      .describe("Someone else's facilitator, which verifies and settles in place of a node and a signer."),
    payTo: account.optional().describe('On Solana, the wallet that receives payments.'),
    rpcTimeout: timeout.prefault('5s').describe('How long a node has to answer.'),
    asset: assetSchema,
    otherAssets: otherAssetsSchema,
    confirmations: integer(1).prefault('1').describe('Blocks that must hold a payment, counting its own.'),
    settleTimeout: timeout.prefault('30s').describe('How long a call waits for settlement before it is told to retry.'),
    maxLogRange: integer(1).prefault('2000').describe('The most blocks in one eth_getLogs.'),
    maxFeePerGas: gasPrice.prefault('500 gwei').describe('The most that the signer offers for a unit of gas.'),
    maxDeferred: money
      .optional()
      .describe('The most that one payer may owe in deferred payments. $0.10 for a dollar coin, else 0.'),
    smartWallets: smartWalletsSchema
      .nullish()
      .transform((typed) => typed ?? smartWalletsSchema.parse({}))
      .describe('Limits on payers that are contracts.'),
    channels: channelsSchema.optional().describe('Takes payment channels. {} has the defaults.'),
    contracts: contractsSchema
      .optional()
      .describe("Scrip's contracts, from scrip deploy. Without them, nothing is on chain but payments."),
  },
  "write the chain's settings under it, starting with rpcUrl",
).meta({ anyOf: [{ required: ['rpcUrl'] }, { required: ['facilitator'] }] })

export const networkPattern = /^(eip155:[1-9]\d{0,14}|solana:[1-9A-HJ-NP-Za-km-z]{32})$/

export const networkKey = z.string().regex(networkPattern, {
  error: 'write eip155: and the chain id, such as eip155:8453 for Base or eip155:84532 for Base Sepolia',
})
