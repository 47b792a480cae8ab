import type { Command } from 'commander'
import type { ChainConfig } from '../config/config.js'
import { isLoopback } from '../values/loopback.js'
import { InputError } from '../values/problem.js'
import { print } from './output.js'

interface Options {
  readonly config: string
  readonly network?: string
  readonly json?: boolean
}

export function register(program: Command): void {
  program
    .command('deploy')
    .description("deploy Scrip's contracts with SCRIP_SIGNER_KEY, and print the block to paste into the config")
    .option('-c, --config <file>', 'the config file', 'scrip.yaml')
    .option('--network <id>', 'which of its chains, such as eip155:84532')
    .option('--json', 'print the addresses as JSON')
    .action(run)
}

async function run(options: Options): Promise<void> {
  const [{ readSettings }, { readKey }, { isWellKnownKey }, { deployContracts }] = await Promise.all([
    import('../operations/settings.js'),
    import('../api/secrets.js'),
    import('../chain/local/accounts.js'),
    import('../chain/deploy.js'),
  ])
  // Only `chains` is read, since the rest of the file may name conditions that need the contracts.
  const { network, chainId, maxFeePerGas, rpcUrls } = choose((await readSettings(options.config)).chains, options)
  const key = readKey(process.env, 'SCRIP_SIGNER_KEY', 'that pays for gas')
  if (isWellKnownKey(key) && rpcUrls.some((url) => !isLoopback(new URL(url).hostname))) {
    throw new InputError(
      "SCRIP_SIGNER_KEY is one of the local chain's well-known keys, which anyone can use. " +
        'It deploys only while every `rpcUrl` is on loopback: make a new key.',
    )
  }
  const [rpcUrl = ''] = rpcUrls
  const contracts = await deployContracts({ rpcUrl, key, chainId, maxFeePerGas })
  const text = [
    `    # Paste this into ${options.config}, under ${network}`,
    '    contracts:',
    ...Object.entries(contracts).map(([name, value]) => `      ${name}: ${value}`),
  ]
  print(options, { network, contracts }, text.join('\n'))
}

function choose(chains: readonly ChainConfig[], { config, network }: Options): ChainConfig {
  const matches = chains.filter((chain) => network === undefined || chain.network === network)
  const [chain] = matches
  if (chain && matches.length === 1) return chain
  const listed = chains.map((each) => each.network).join(', ')
  throw new InputError(
    network === undefined
      ? `${config} has several chains. Choose with --network, from: ${listed}`
      : `--network ${JSON.stringify(network)}: ${config} has no such chain. Choose from: ${listed}`,
  )
}
