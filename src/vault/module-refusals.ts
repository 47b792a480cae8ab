import { BridgeAdapter, EarnAdapter, SwapAdapter, VaultShares } from './artifacts.js'
import type { Faults, Remedy } from './refusals.js'

const fixed =
  (code: string, detail: string): Remedy =>
  () => [code, detail]

const remedies: Readonly<Record<string, Remedy>> = {
  NothingToMove: fixed('zero_amount', 'There is nothing to move. Give a larger amount.'),
  NoRoute: fixed(
    'no_route',
    'No route found: no pool can fill it. Try a smaller amount, or go through another token with --via.',
  ),
  SwapExpired: fixed('swap_expired', 'The swap was not mined in time. Try again.'),
  SlippageOverPolicy: ([asked, most]) => [
    'slippage_over_policy',
    `The policy allows ${most} bps of slippage, not ${asked}. The owner raises it with: scrip vault swap set-max-slippage ${asked}`,
  ],
  SlippageExceeded: ([loss, most]) => [
    'slippage_exceeded',
    `Slippage exceeded: it would lose ${loss} bps against the oracle's price, and may lose ${most}. Reduce the amount, or raise --slippage-bps as far as the policy allows.`,
  ],
  OverDailyLoss: ([loss, left], money) => [
    'over_daily_loss',
    `The swap would lose ${money(loss)}, and swaps may lose only ${money(left)} more for now. Wait, or have the owner raise it with: scrip vault swap policy --daily-loss AMOUNT`,
  ],
  NotAMarket: ([id]) => ['not_a_market', `${id} is no market that this integration can use. Check the address.`],
  MarketNotAllowed: ([id]) => ['market_not_allowed', `The market ${id} is not allowed. The owner allows it first.`],
  DestinationNotAllowed: ([domain, recipient]) => [
    'destination_not_allowed',
    `Destination not in allowlist. The owner adds it with: scrip vault bridge allow ${domain} ${String(recipient).replace(/^0x0{24}/, '0x')}`,
  ],
  OverDailyBridging: ([amount, left], money) => [
    'over_daily_bridging',
    `${money(amount)} is over the destination's daily limit, of which ${money(left)} is left. Wait, or have the owner raise it with: scrip vault bridge allow DOMAIN RECIPIENT --daily AMOUNT`,
  ],
  AccountFrozen: ([account]) => [
    'account_frozen',
    `Account is frozen. The owner thaws it with: scrip vault manage unfreeze ${account}`,
  ],
  BadReceiver: ([account]) => ['bad_receiver', `${account} could never use what it received. Name a wallet.`],
  SharesNotFree: fixed(
    'shares_not_free',
    'That is more shares than are free: the rest are locked up, queued or not yours. See: scrip vault invest view',
  ),
  ERC20InsufficientBalance: ([account]) => ['insufficient_funds', `${account} has too little. Give a smaller amount.`],
  AlreadyQueued: fixed(
    'already_queued',
    'You have a redemption in the queue. Wait for it, or take it back with: scrip vault invest cancel',
  ),
  NothingQueued: fixed('nothing_queued', 'You have no redemption in the queue. See: scrip vault invest view'),
  NothingToClaim: fixed(
    'nothing_to_claim',
    'The queue has paid you nothing yet. Once your notice has run, anyone can run: scrip vault manage fulfill',
  ),
  TooSmall: fixed('zero_amount', 'That comes to no shares. Give a larger amount.'),
  SubscriptionsPaused: fixed('vault_paused', 'The vault is paused. The owner resumes it with: scrip vault unpause'),
  BelowMinimum: ([, minimum], money) => ['below_minimum', `The minimum is ${money(minimum)}. Subscribe at least that.`],
  OverCap: ([, left], money) => ['over_cap', `The vault's cap leaves room for ${money(left)}. Subscribe at most that.`],
  NoticeRequired: fixed('notice_required', 'This vault needs notice. Give it with: scrip vault invest redeem --queue'),
  NotEnoughCash: ([assets, cash], money) => [
    'not_enough_cash',
    `This needs ${money(assets)}, and the vault can pay ${money(cash)} at once. Redeem less, or wait in line with --queue.`,
  ],
  PriceMoved: fixed('price_moved', "The share's price moved by over 0.5% in the meantime. Check it, and try again."),
  PowerNotHeld: fixed(
    'power_not_held',
    'The vault was not created with that power, and cannot gain it. See its powers with: scrip vault manage terms',
  ),
  BadShareTerms: fixed(
    'bad_terms',
    'Those terms are out of bounds. Give a lock-up and notice of at most 1460d, and a wallet for the fees.',
  ),
  WaitIsFixed: fixed('bad_terms', 'The lock-up and the notice cannot grow while anyone holds shares. Leave them be.'),
}

/** What Scrip's adapters and share token may revert with. */
export const moduleFaults = {
  abi: [SwapAdapter, EarnAdapter, BridgeAdapter, VaultShares].flatMap(({ abi }) =>
    abi.filter((item) => item.type === 'error'),
  ),
  remedies,
} satisfies Faults
