export { type ServeOptions, type Server, serve } from './api/serve.js'
export { createProver, type ProverOptions, proofHeaders } from './client/exercise/create-prover.js'
export { type ProvingOptions, provingFetch } from './client/exercise/proving-fetch.js'
export type { Config } from './config/config.js'
export { ConfigError } from './config/config-error.js'
export { parseConfig } from './config/parse-config.js'
export { readConfig } from './config/read-config.js'
export type { Asker, Job, JobOptions, JobRun, Jobs, Submission } from './exchange/jobs/job.js'
export { createVerifier, type StandaloneVerifier, type VerifierOptions } from './exchange/standalone-verifier.js'
export type {
  Capability,
  ConstantCapability,
  DocumentCapability,
  RouteCapability,
  VoucherCapability,
} from './rights/capability.js'
export type {
  ChainCall,
  Condition,
  Cost,
  Finding,
  Node,
  Prover,
  Step,
  Tagged,
  Use,
  Verifier,
} from './rights/condition.js'
export type { ExerciseOptions } from './rights/continuation.js'
export type { HolderChallenge, SignedRequest } from './rights/holder-statement.js'
export { Instrument } from './rights/instrument.js'
export { type AgreementTerms, agreementFulfilled } from './rights/kinds/agreement-fulfilled.js'
export { constant } from './rights/kinds/constant.js'
export { type ContractCallTerms, contractCall } from './rights/kinds/contract-call.js'
export { credits } from './rights/kinds/credits.js'
export { cryptoCondition } from './rights/kinds/crypto-condition.js'
export { holder } from './rights/kinds/holder.js'
export { payment } from './rights/kinds/payment.js'
export { type ApprovalTerms, paymentApproval } from './rights/kinds/payment-approval.js'
export { paymentChannel } from './rights/kinds/payment-channel.js'
export { timeWindow } from './rights/kinds/time-window.js'
export { type KindReader, Kinds } from './rights/kinds.js'
export { applyRules, type ParameterRule, type ParameterRules } from './rights/parameters.js'
export type { HolderProof, PaymentProof, Proof } from './rights/proof.js'
export { Right, type Verdict } from './rights/right.js'
export type { Item, Leave, Order, Outlet, Reply, Report } from './transports/outlet/outlet.js'
export { type RemoteOptions, remoteOutlet } from './transports/outlet/remote.js'
export { isPlainlyPrivate, isPublicAddress, PrivateAddressError } from './values/address-guard.js'
export type { Price } from './values/network.js'
export { InputError, Problem } from './values/problem.js'
