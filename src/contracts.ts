/**
 * Scrip's contracts, each as `{ abi, bytecode }`. They are unaudited.
 *
 * @example
 * import { EscrowCondition } from 'scrip-exchange/contracts'
 * await client.readContract({ address, abi: EscrowCondition.abi, functionName: 'getPurchase', args: [agreementId] })
 */
export {
  AccessCondition,
  AgreementStore,
  Condition,
  ConditionStore,
  DocumentRegistry,
  EscrowCondition,
  HashLockCondition,
  InstrumentRegistry,
  LockPaymentCondition,
} from './chain/artifacts.js'
export { type DeployOptions, deployContracts } from './chain/deploy.js'
export type { Contracts } from './config/config.js'
export { IVault, IVaultAdapter, Vault, VaultShares } from './vault/artifacts.js'
