import { type Abi, BaseError, decodeErrorResult, isHex } from 'viem'
import type { Address, Hex } from '../values/address.js'
import { Problem } from '../values/problem.js'
import { Vault } from './artifacts.js'

/** A `Problem`'s code and message, from the arguments of a contract's error. */
export type Remedy = (args: readonly unknown[], money: (units: unknown) => string) => [code: string, detail: string]

/** The errors that a call may revert with, beside the vault's own. */
export interface Faults {
  readonly abi?: Abi | undefined
  /** By the error's name, or by the text of a plain `revert`. */
  readonly remedies?: Readonly<Record<string, Remedy>> | undefined
  /** Writes an amount of the base asset. */
  readonly money?: ((units: bigint) => string) | undefined
}

export function formatSecond(second: unknown): string {
  return new Date(Number(second) * 1000).toISOString().replace('.000', '')
}

const remedies: Readonly<Record<string, Remedy>> = {
  OwnableUnauthorizedAccount: ([account]) => [
    'not_authorized',
    `Signer is not authorized: ${account} is not the vault's owner. See who is with: scrip vault view`,
  ],
  NotAuthorized: ([account]) => [
    'not_authorized',
    `Signer is not authorized: ${account} is not a delegate. The owner makes it one with: scrip vault delegate grant ${account}`,
  ],
  NotPermitted: ([account]) => [
    'not_authorized',
    `Signer is not authorized for this action. The owner permits it with: scrip vault delegate grant ${account} PERMISSION --integration NAME`,
  ],
  PaymentsNotPermitted: ([account]) => [
    'not_authorized',
    `Signer is not authorized to pay. The owner permits it with: scrip vault delegate grant ${account} --pay --spend AMOUNT`,
  ],
  DelegateExpired: ([account, expiry]) => [
    'delegate_expired',
    `The delegate expired at ${formatSecond(expiry)}. The owner renews it with: scrip vault delegate grant ${account} --expires 30d`,
  ],
  BadTerms: () => ['bad_terms', 'A delegate needs a period, and an expiry in the future. Give a later --expires.'],
  IntegrationNotEnabled: ([adapter]) => [
    'integration_not_enabled',
    `Integration not enabled. The owner enables it with: scrip vault integration enable ${adapter}`,
  ],
  ForeignModule: ([module]) => ['foreign_module', `${module} serves another vault. Deploy one for this vault.`],
  AssetNotAllowed: ([asset]) => [
    'asset_not_allowed',
    `Asset not in allowlist. The owner adds it with: scrip vault allowlist-asset ${asset}`,
  ],
  BaseAssetIsFixed: () => [
    'base_asset_fixed',
    'The base asset is always allowed, at a price of 1. Name another token.',
  ],
  NotAContract: ([account]) => ['not_a_contract', `There is no contract at ${account}. Check it and the RPC URL.`],
  NoPrice: ([asset]) => [
    'no_price',
    `${asset} has no price feed. The owner sets one with: scrip vault allowlist-asset ${asset} --feed FEED`,
  ],
  StalePrice: ([asset]) => [
    'stale_price',
    `The price of ${asset} is stale. Wait for its feed, or set another with: scrip vault allowlist-asset ${asset} --feed FEED`,
  ],
  TooLittleReceived: ([got, atLeast]) => [
    'slippage_exceeded',
    `Slippage exceeded: the vault would get ${got} units, and needs ${atLeast}. Try a smaller amount.`,
  ],
  PayeeNotAllowed: ([payee]) => [
    'payee_not_allowed',
    `Payee not in allowlist. The owner adds it with: scrip vault payee allow ${payee}`,
  ],
  OverPaymentLimit: ([amount, limit], money) => [
    'over_payment_limit',
    `${money(amount)} is over the delegate's limit of ${money(limit)} for one payment. The owner raises it with: scrip vault delegate grant DELEGATE --per-payment AMOUNT`,
  ],
  OverPeriodLimit: ([amount, left], money) => [
    'over_period_limit',
    `${money(amount)} is over the delegate's spending limit, of which ${money(left)} is left. Wait for earlier payments to leave the period, or have the owner raise it with: scrip vault delegate grant DELEGATE --spend AMOUNT`,
  ],
  InsufficientFunds: ([amount, available], money) => [
    'insufficient_funds',
    `This needs ${money(amount)}, and the vault has ${money(available)} that is not reserved. Send funds to the vault's address.`,
  ],
  InsufficientBalance: ([token, amount, held]) => [
    'insufficient_funds',
    `This needs ${amount} units of ${token}, and the vault has ${held}. Try a smaller amount.`,
  ],
  NonceTaken: () => ['nonce_taken', "The payment's nonce was reserved before. Call again, for a new one."],
  BadLifetime: ([now, longest]) => [
    'bad_lifetime',
    `A payment must expire within ${longest} seconds after the chain's time, ${formatSecond(now)}. Check this machine's clock.`,
  ],
  TooManyOpenPayments: ([most]) => [
    'too_many_open_payments',
    `The delegate has ${most} payments that are not settled. Wait for some to settle or expire.`,
  ],
  ZeroAmount: () => ['zero_amount', 'The amount is zero. Give a larger one.'],
  EnforcedPause: () => ['vault_paused', 'The vault is paused. The owner resumes it with: scrip vault unpause'],
  ExpectedPause: () => ['not_paused', 'The vault is not paused, so there is nothing to do.'],
  TooEarly: ([readyAt]) => [
    'timelocked',
    `The change waits for the timelock until ${formatSecond(readyAt)}. Then run: scrip vault timelock apply`,
  ],
  NoSuchChange: ([id]) => ['change_not_found', `No change ${id} is queued. List them with: scrip vault timelock view`],
  TimelockTooLong: ([most]) => ['timelock_too_long', `A timelock is at most ${most} seconds. Give a shorter one.`],
  ListFull: ([most]) => [
    'list_full',
    `The vault keeps at most ${most} of these. Revoke, cancel or write off one first.`,
  ],
  ShareholdersFunds: () => [
    'shareholders_funds',
    'The funds belong to the shareholders. Redeem your own shares with: scrip vault invest redeem',
  ],
}

export function gasRequired(account: Address): Problem {
  const detail = `${account} has too little of the native coin to pay for gas. Send it some; for a delegate, the owner can run: scrip vault delegate grant ${account} --gas AMOUNT`
  return new Problem(402, 'gas_required', detail)
}

/** viem's own message has the node's URL, which often holds an API key. */
export function refusalOf(error: unknown, faults: Faults = {}): unknown {
  if (!(error instanceof BaseError)) return error
  const revert = decode(revertDataOf(error), faults)
  if (!revert && !/revert|returned no data/i.test(`${error.shortMessage} ${error.details}`)) {
    const detail = `The node did not do what was asked (${plain(error.shortMessage)}). Check the RPC URL.`
    return new Problem(503, 'chain_unavailable', detail)
  }
  const { errorName = 'no reason given', args = [] } = revert ?? {}
  const name = errorName === 'Error' ? String(args[0]) : errorName
  const known = { ...remedies, ...faults.remedies }
  const money = (units: unknown) => faults.money?.(BigInt(String(units))) ?? `${units} units`
  const remedy = Object.hasOwn(known, name) ? known[name] : undefined
  if (remedy) return new Problem(409, ...remedy(args, money))
  const reason = plain(errorName === 'Error' || args.length === 0 ? name : `${name}: ${args.join(', ')}`)
  return new Problem(409, 'reverted', `The chain refused it (${reason}). Check each address and amount.`)
}

function revertDataOf(error: unknown): Hex | undefined {
  if (typeof error !== 'object' || error === null) return undefined
  const { data, raw, cause } = error as { data?: unknown; raw?: unknown; cause?: unknown }
  return [raw, data].find((value) => isHex(value)) ?? revertDataOf(cause) ?? revertDataOf(data)
}

function decode(data: Hex | undefined, { abi = [] }: Faults) {
  try {
    return data && decodeErrorResult({ abi: [...abi, ...Vault.abi] as Abi, data })
  } catch {
    return undefined
  }
}

/** Text that a contract chose, made safe for a terminal. */
export function plain(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}]+/gu, ' ').slice(0, 200)
}
