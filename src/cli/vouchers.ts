import type { Command } from 'commander'

const actions = () => import('./buyer/vouchers.js')
const keyActions = () => import('./buyer/keys.js')

// Options are read with those of the parents, since commander gives a flag to the first command that knows it.
export function register(program: Command): void {
  const vouchers = withKey(program.command('vouchers'))
    .description('list stored vouchers with their balances; with a URL, all that the wallet holds there')
    .argument('[url]', 'an exchange')
    .action(async (url, _, command) => (await actions()).list(url, command.optsWithGlobals()))

  const keys = vouchers.command('keys').description("make, list and revoke a voucher's keys")
  withKey(onVoucher(keys, 'make'))
    .description('make another key, with limits of its own')
    .option('--credits <count>', 'the most credits that the key may spend')
    .option('--expires <when>', 'a duration such as 7d, or a time such as 2030-01-01T00:00:00Z')
    .option('--label <text>', 'a name for the key')
    .action(async (url, id, _, command) => (await keyActions()).make(url, id, command.optsWithGlobals()))
  withKey(onVoucher(keys, 'list'))
    .description('list the keys')
    .action(async (url, id, _, command) => (await keyActions()).list(url, id, command.optsWithGlobals()))
  withKey(onVoucher(keys, 'revoke'))
    .description('revoke a key, and the keys that were made with it')
    .argument('<key-id>')
    .action(async (url, id, keyId, _, command) =>
      (await keyActions()).revoke(url, id, keyId, command.optsWithGlobals()),
    )

  withJson(onVoucher(vouchers, 'recover'))
    .description('make and store a new key for a voucher that the wallet holds')
    .action(async (url, id, _, command) => (await actions()).recover(url, id, command.optsWithGlobals()))
  withJson(onVoucher(vouchers, 'forget'))
    .description("delete a voucher's stored key; the voucher stays yours")
    .action(async (url, id, _, command) => (await actions()).forget(url, id, command.optsWithGlobals()))
}

function onVoucher(parent: Command, name: string): Command {
  return parent.command(name).argument('<url>', 'the exchange').argument('<voucher>', "the voucher's id")
}

function withJson(command: Command): Command {
  return command.option('--json', 'print the result as JSON')
}

function withKey(command: Command): Command {
  return withJson(command.option('--key <key>', "act with this voucher's key, and not with the wallet"))
}
