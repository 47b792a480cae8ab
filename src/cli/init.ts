import { writeFile } from 'node:fs/promises'
import type { Command } from 'commander'
import type { Choices } from '../config/starter.js'
import { InputError, messageOf } from '../values/problem.js'
import { print } from './output.js'

interface Options extends Choices {
  readonly config: string
  readonly openapi?: string
  readonly force?: boolean
  readonly json?: boolean
}

const remedies: Readonly<Record<string, string>> = {
  EEXIST: 'already exists: pass --force to replace it, or --config to name another file',
  ENOENT: 'is in a folder that does not exist: make the folder first',
  EISDIR: 'is a folder: name a file in it',
}

export function register(program: Command): void {
  program
    .command('init')
    .description('write a config to start from')
    .option('--config <file>', 'the file to write', 'scrip.yaml')
    .option('--openapi <file>', "list the routes of an API's description: OpenAPI 3 or Swagger 2, JSON or YAML")
    .option('--upstream <url>', 'the API to sell (default: the server in --openapi, or http://127.0.0.1:3000)')
    .option('--price <price>', "the price of a call (default: '$0.001')")
    .option('--pay-to <address>', 'who receives payments (default: read from SCRIP_PAY_TO when serving)')
    .option('--network <id>', 'where buyers pay (default: eip155:84532, Base Sepolia)')
    .option('--rpc-url <url>', "that network's node (default: read from SCRIP_RPC_URL when serving)")
    .option('--force', 'replace the file if it exists')
    .option('--json', 'print the result as JSON')
    .action(init)
}

async function init(options: Options): Promise<void> {
  const file = options.config
  if (/\.json$/i.test(file)) throw new InputError(`--config ${file}: the file is YAML, so end its name in .yaml`)
  const { text: config, services, notes } = await draft(options)
  await writeFile(file, config, { flag: options.force ? 'w' : 'wx' }).catch((error: NodeJS.ErrnoException) => {
    throw new InputError(`${file} ${remedies[error.code ?? ''] ?? `cannot be written: ${messageOf(error)}`}`)
  })

  const environment = {
    ...(options.payTo === undefined && { SCRIP_PAY_TO: 'the address that receives payments' }),
    ...(options.rpcUrl === undefined && { SCRIP_RPC_URL: "the URL of the network's JSON-RPC node" }),
    SCRIP_SIGNER_KEY: 'the private key of an account that pays gas',
    SCRIP_SECRET: '32 or more random characters, such as from: openssl rand -hex 32',
  }
  const next = `scrip serve --config ${/^[\w./-]+$/.test(file) ? file : `'${file.replaceAll("'", "'\\''")}'`}`
  const variables = Object.entries(environment).map(([name, holds]) => `  ${name.padEnd(18)}${holds}`)
  const routes = services.flatMap((service) => service.routes).length
  const upstreams = services.map(({ upstream }) => upstream)
  const imported = options.openapi !== undefined && { routes, upstreams, notes }
  const found = imported ? ` with ${routes} route${routes === 1 ? '' : 's'} to ${upstreams.join(' and ')}` : ''
  const wrote = `Wrote ${file}${found}. Check its upstream and routes, and set:`
  const text = [...notes, wrote, ...variables, 'Then run:', `  ${next}`]
  print(options, { file, ...imported, environment, next }, text.join('\n'))
}

async function draft(options: Options) {
  const { starterConfig } = await import('../config/starter.js')
  // This checks the other flags, so that what fails below is the description's fault.
  const plain = starterConfig(options)
  if (options.openapi === undefined) return plain
  const { readDescription } = await import('../config/openapi-file.js')
  try {
    return starterConfig(options, { source: await readDescription(options.openapi) })
  } catch (error) {
    throw error instanceof InputError ? new InputError(`--openapi ${options.openapi}: ${error.message}`) : error
  }
}
