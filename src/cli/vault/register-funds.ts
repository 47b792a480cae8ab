import type { Command } from 'commander'
import { lazily, subcommand } from './command.js'

/** The commands of the integrations and of the shares. */
export function registerFunds(vault: Command): void {
  registerSwap(vault)
  registerMarkets(vault, 'lend', 'lend on Aave v3; a market is a token, by symbol or address')
  registerMarkets(vault, 'earn', "deposit in ERC-4626 vaults; a market is such a vault's address")
  registerBridge(vault)
  registerInvest(vault)
  registerManage(vault)
}

function registerSwap(vault: Command): void {
  const run = lazily(() => import('./trades.js'))
  const swap = vault.command('swap').description("swap on Uniswap v3, near the oracle's price")
  subcommand(swap, 'trade <from> <to> <amount>', 'sell an amount of one token for another (the default)', {
    isDefault: true,
  })
    .option('--slippage-bps <bps>', "the most to lose against the oracle's price (default: the policy's)")
    .option('--via <token>', 'go through the pools of a third token')
    .option('--quote', 'say what it would get, and send nothing')
    .action(run('swap'))
  subcommand(swap, 'set-max-slippage <bps>', 'set the most that a swap may lose').action(run('setMaxSlippage'))
  subcommand(swap, 'policy', 'show the policy, or change it; what is looser waits for the timelock')
    .option('--max-slippage-bps <bps>', 'the most that a swap may lose')
    .option('--daily-loss <amount>', 'the most that all swaps may lose in any 24 hours, or none')
    .action(run('swapPolicy'))
}

function registerMarkets(vault: Command, kind: 'lend' | 'earn', description: string): void {
  const run = lazily(async () => (await import('./markets.js')).marketCommands(kind))
  const group = vault.command(kind).description(description)
  subcommand(group, 'allow <market>', 'allow a market, or change its policy; what is looser waits for the timelock')
    .option('--cap <amount>', 'the most to put in, net of what came out (default: none)')
    .option('--max-loss-bps <bps>', `the most that one move may lose (default: ${kind === 'lend' ? 0 : 10})`)
    .action(run('allow'))
  subcommand(group, 'close <market>', 'stop deposits at once')
    .option('--write-off', 'stop valuing the position instead, behind the timelock')
    .action(run('close'))
  subcommand(group, 'deposit <market> <amount>', 'put funds in').action(run('deposit'))
  subcommand(group, 'withdraw <market> <amount>', 'take an amount out, or all').action(run('withdraw'))
  subcommand(group, 'list', 'list the markets and positions').action(run('list'))
}

function registerBridge(vault: Command): void {
  const run = lazily(() => import('./trades.js'))
  const bridge = vault.command('bridge').description('send USDC by CCTP; a domain is a number, or a name such as base')
  subcommand(bridge, 'send <amount> <domain> <recipient>', 'send to an allowed destination (the default)', {
    isDefault: true,
  }).action(run('bridge'))
  subcommand(bridge, 'allow <domain> <recipient>', 'allow a destination, behind the timelock')
    .option('--daily <amount>', 'the most that may go there in any 24 hours (default: none)')
    .option('--max-fee-bps <bps>', 'the most that Circle may take of a transfer (default: 0)')
    .action(run('allowDestination'))
  subcommand(bridge, 'remove <domain> <recipient>', 'remove a destination at once').action(run('removeDestination'))
  subcommand(bridge, 'list', 'list the destinations').action(run('listDestinations'))
}

function registerInvest(vault: Command): void {
  const run = lazily(() => import('./invest.js'))
  const invest = vault.command('invest').description("buy and redeem a vault's shares")
  subcommand(invest, 'subscribe <amount>', "buy shares with an amount such as '$100'")
    .option('--to <address>', 'who gets the shares (default: you)')
    .action(run('subscribe'))
  subcommand(invest, 'redeem <shares>', 'redeem a number of shares, or all; with notice, they join the queue')
    .option('--queue', 'join the queue even with no notice, as when the vault is short of cash')
    .action(run('redeem'))
  subcommand(invest, 'cancel', 'leave the queue').action(run('cancel'))
  subcommand(invest, 'claim', 'collect what the queue has paid')
    .option('--to <address>', 'where to send it (default: you)')
    .action(run('claim'))
  subcommand(invest, 'view [holder]', 'show your shares, or those of another').action(run('view'))
}

function registerManage(vault: Command): void {
  const run = lazily(() => import('./manage.js'))
  const manage = vault.command('manage').description("run a vault's shares")
  subcommand(manage, 'price', "show a share's price and the vault's net value").action(run('price'))
  subcommand(manage, 'fulfill', 'pay the redemptions whose notice has run').action(run('fulfill'))
  subcommand(manage, 'collect-fees', 'mint the fees that are due').action(run('collectFees'))
  subcommand(manage, 'terms', 'show the terms, or change them')
    .option('--lock-up <span>', "how long each subscription's shares cannot move")
    .option('--notice <span>', 'how long a redemption waits in the queue')
    .option('--management-bps <bps>', 'the yearly fee on its value')
    .option('--performance-bps <bps>', 'the fee on gains above the high-water mark')
    .option('--fee-to <address>', 'who gets the fees')
    .option('--cap <amount>', 'the value past which it takes no subscription, or none')
    .option('--minimum <amount>', 'the smallest subscription')
    .action(run('terms'))
  subcommand(manage, 'freeze <holder>', "stop a holder's shares at once").action(run('freeze'))
  subcommand(manage, 'unfreeze <holder>', 'let them move again, behind the timelock').action(run('unfreeze'))
  subcommand(manage, 'issue <to> <shares>', 'mint shares for nothing, behind the timelock').action(run('issue'))
  subcommand(manage, 'burn <holder> <shares>', 'destroy shares, behind the timelock').action(run('burn'))
  subcommand(manage, 'force-transfer <holder> <to> <shares>', 'move shares, behind the timelock').action(run('force'))
}
