import type { Command } from 'commander'
import { append, lazily, subcommand } from './vault/command.js'
import { registerFunds } from './vault/register-funds.js'

export function register(program: Command): void {
  const vault = program.command('vault').description('keep a treasury that an agent can spend from but cannot drain')
  registerLife(vault)
  registerLists(vault)
  registerDelegates(vault)
  registerTimelock(vault)
  registerFunds(vault)
}

function registerLife(vault: Command): void {
  const run = lazily(() => import('./vault/life.js'))
  vault
    .command('create')
    .description('deploy a vault that SCRIP_KEY owns')
    .argument('[template]', 'a JSON file, or - for standard input; flags take the place of its values')
    .option('--name <text>', "the vault's name")
    .option('--base-asset <address>', "the token that it pays in (default: the network's USDC)")
    .option('--asset <address>', 'another token that it may hold; may be repeated', append)
    .option('--payee <address>', 'pay only these; may be repeated (default: anyone)', append)
    .option('--shares <symbol>', 'give it a share token; a template also sets its terms and powers')
    .option('--timelock <span>', 'how long a widening change waits, such as 1d (default: 0)')
    .option('--json', 'print the result as JSON')
    .action(run('create'))
  vault
    .command('set <address>')
    .description('choose the vault that these commands use without --vault')
    .option('--json', 'print the result as JSON')
    .action(run('set'))
  subcommand(vault, 'view', 'show its funds, policy, delegates and queued changes').action(run('view'))
  subcommand(vault, 'pause', 'stop payments and actions at once, and void what is reserved').action(run('pause'))
  subcommand(vault, 'unpause', 'resume, behind the timelock').action(run('unpause'))
  subcommand(vault, 'withdraw', 'take funds out, as the owner')
    .argument('<amount>', "such as '$5', or all")
    .option('--token <address>', 'the token (default: the base asset)')
    .option('--to <address>', 'where to send it (default: the owner)')
    .action(run('withdraw'))
  const owner = vault.command('owner').description('hand the vault over')
  subcommand(owner, 'transfer <address>', 'offer it to a new owner, behind the timelock').action(run('transfer'))
  subcommand(owner, 'cancel', 'take the offer back').action(run('keep'))
  subcommand(owner, 'accept', 'take the vault, as its new owner').action(run('accept'))
}

function registerLists(vault: Command): void {
  const run = lazily(() => import('./vault/lists.js'))
  subcommand(vault, 'allowlist-asset <token>', 'let the vault hold a token')
    .option('--feed <address>', 'a Chainlink feed of its price in the base asset')
    .option('--max-age <span>', 'the age at which that price is stale (default: 25h)')
    .action(run('allowAsset'))
  subcommand(vault, 'remove-asset <token>', 'acquire no more of a token')
    .option('--write-off', 'stop valuing it too, behind the timelock')
    .action(run('removeAsset'))

  const payee = vault.command('payee').description('choose whom delegates may pay')
  subcommand(payee, 'allow <addresses...>', 'add payees; from then on, only listed ones are paid').action(run('allow'))
  subcommand(payee, 'remove <addresses...>', 'remove payees at once').action(run('remove'))
  subcommand(payee, 'restrict', 'pay only listed payees, at once').action(run('restrict'))
  subcommand(payee, 'any', 'pay anyone, behind the timelock').action(run('allowAnyone'))
  subcommand(payee, 'list', 'list the payees').action(run('listPayees'))

  const integration = vault.command('integration').description('choose the protocols that the vault may use')
  subcommand(integration, 'enable <names...>', "enable integrations, by name or by an adapter's address")
    .option('--set <name=value>', 'a setting of a new adapter, as `list` shows; may be repeated', append)
    .action(run('enable'))
  subcommand(integration, 'disable <names...>', 'disable integrations at once')
    .option('--write-off', 'stop valuing their positions too, behind the timelock')
    .action(run('disable'))
  subcommand(integration, 'list', 'list those that it has, and those that it could').action(run('listIntegrations'))
}

function registerDelegates(vault: Command): void {
  const run = lazily(() => import('./vault/delegates.js'))
  const delegate = vault.command('delegate').description('choose who may use the vault, and how far')
  subcommand(delegate, 'grant <address> [permissions...]', 'make a delegate, or change one; the rest stays as it is')
    .option('--spend <amount>', "the most that it may spend in any one period, such as '$5'")
    .option('--per <span>', 'the period, which rolls (default: 1d)')
    .option('--per-payment <amount>', 'the most for one payment (default: all of --spend)')
    .option('--pay', 'let it pay sellers (default: yes, with --spend)')
    .option('--no-pay', 'let the limits cover only its actions')
    .option('--expires <when>', 'a span such as 30d, a time such as 2030-01-31T00:00:00Z, or never (the default)')
    .option('--protocol, --integration <name>', 'what the permissions are for')
    .option('--gas <amount>', 'native coin to send it from your wallet, or 0 (default: up to 0.01, if it is new)')
    .action(run('grant'))
  subcommand(delegate, 'revoke <address> [permissions...]', 'remove a delegate, or some permissions, at once')
    .option('--protocol, --integration <name>', 'take away only permissions for this')
    .action(run('revoke'))
  subcommand(delegate, 'list', 'list the delegates, and what each may still spend').action(run('list'))
}

function registerTimelock(vault: Command): void {
  const run = lazily(() => import('./vault/timelock.js'))
  const timelock = vault.command('timelock').description('make changes that widen access wait')
  subcommand(timelock, 'set <span>', 'set it, in seconds or as 1d; a shorter one waits').action(run('set'))
  subcommand(timelock, 'view', 'show it, and what is queued').alias('get').action(run('view'))
  subcommand(timelock, 'apply [id]', 'carry out a change, or all that are ready').action(run('apply'))
  subcommand(timelock, 'cancel [id]', 'cancel a change, or all').action(run('cancel'))
}
