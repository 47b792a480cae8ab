import { type Command, Option } from 'commander'

const load = {
  create: () => import('./condition/create.js'),
  inspect: () => import('./condition/inspect.js'),
  verify: () => import('./condition/verify.js'),
}

const forms = '\nA condition is a ni: URI or JSON. A fulfillment is base64url or JSON. @FILE reads either from a file.'

export function register(program: Command): void {
  const condition = program.command('condition').description('create, inspect and verify crypto-conditions')
  const create = condition.command('create').description('make a condition and, where it can, its fulfillment')

  leaf(create, 'preimage', 'a hash lock, on 32 random bytes unless given a file')
    .option('--preimage-file <file>', 'a file whose bytes are the preimage')
    .action(async (options) => (await load.create()).preimage(options))

  const keys = { ed25519: 'PEM, or a seed of 64 hex digits', rsa: 'PEM' }
  for (const type of ['ed25519', 'rsa'] as const) {
    takeBytes(leaf(create, type, 'a signature condition, and its fulfillment if given a message'), 'message')
      .option('--key-file <file>', `the key: ${keys[type]} (default: the text of SCRIP_CONDITION_KEY)`)
      .action(async (options) => (await load.create())[type](options))
  }

  takeBytes(leaf(create, 'prefix', 'put a prefix before the message that a member validates'), 'prefix')
    .argument('<member>', 'a condition or a fulfillment')
    .option('--max-message-length <bytes>', 'the longest message, not counting the prefix (default: 16384)')
    .addHelpText('after', forms)
    .action(async (member, options) => (await load.create()).prefix(member, options))

  leaf(create, 'threshold', 'require some number of several members')
    .argument('<count>', 'how many must be fulfilled')
    .argument('<members...>', 'conditions and fulfillments')
    .addHelpText('after', forms)
    .action(async (count, members, options) => (await load.create()).threshold(count, members, options))

  leaf(condition, 'inspect', 'show what a condition or a fulfillment holds, and its other forms')
    .argument('<value>', 'a condition or a fulfillment')
    .addHelpText('after', forms)
    .action(async (value, options) => (await load.inspect()).inspect(value, options))

  takeBytes(leaf(condition, 'verify', 'check that a fulfillment meets a condition; exits with 2 if not'), 'message')
    .argument('<fulfillment>')
    .argument('<condition>')
    .addHelpText('after', forms)
    .action(async (fulfillment, expected, options) => (await load.verify()).verify(fulfillment, expected, options))
}

function leaf(parent: Command, name: string, description: string): Command {
  return parent.command(name).description(description).option('--json', 'print the result as JSON')
}

function takeBytes(command: Command, name: 'message' | 'prefix'): Command {
  return command
    .addOption(new Option(`--${name} <text>`, `the ${name}, as UTF-8`).conflicts([`${name}Hex`, `${name}File`]))
    .addOption(new Option(`--${name}-hex <hex>`, `the ${name}, in hex`).conflicts(`${name}File`))
    .option(`--${name}-file <file>`, `a file whose bytes are the ${name}`)
}
