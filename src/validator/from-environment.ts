import { randomBytes } from 'node:crypto'
import { mkdir, readFile, writeFile } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { parseEnv } from 'node:util'
import { type Config, InputError, parseConfig } from '../index.js'
import { type Environment, variable } from './settings.js'

const networks: Readonly<Record<string, { base: string; tempo: string }>> = {
  'base-mainnet': { base: 'eip155:8453', tempo: 'eip155:4217' },
  'base-sepolia': { base: 'eip155:84532', tempo: 'eip155:42431' },
}

const secrets = ['SCRIP_SECRET', 'SCRIP_SIGNER_KEY']

/** A config from variables alone, and the environment that goes with it. */
export async function fromEnvironment(env: Environment): Promise<{ config: Config; env: Environment }> {
  const name = variable(env, 'X402_NETWORK') ?? 'base-mainnet'
  const network = Object.hasOwn(networks, name) ? networks[name] : undefined
  if (!network) throw new InputError(`X402_NETWORK is ${JSON.stringify(name)}. Write base-mainnet or base-sepolia.`)
  const recipient = variable(env, 'MPP_TEMPO_RECIPIENT')
  const mpp = Boolean(recipient && variable(env, 'MPP_SECRET_KEY'))
  if (mpp && recipient?.toLowerCase() !== variable(env, 'X402_WALLET_ADDRESS')?.toLowerCase()) {
    throw new InputError(
      'MPP_TEMPO_RECIPIENT differs from X402_WALLET_ADDRESS. One address is paid on every chain: set both to it.',
    )
  }
  const folder = resolve(variable(env, 'VALIDATOR_DATA') ?? 'validator-data')
  // Named and not copied, so that a fault says which variable it is in, and never what that holds.
  const from = (name: string) => `\${${name}}`
  const optional = (key: string, name: string) => variable(env, name) && { [key]: from(name) }
  const source = {
    ...(variable(env, 'PORT') && { listen: `${variable(env, 'HOST') ?? '0.0.0.0'}:${from('PORT')}` }),
    ...optional('database', 'DATABASE_URL'),
    payTo: from('X402_WALLET_ADDRESS'),
    chains: {
      [network.base]: { rpcUrl: from('BASE_RPC_URL') },
      ...(mpp && variable(env, 'TEMPO_RPC_URL') && { [network.tempo]: { rpcUrl: from('TEMPO_RPC_URL') } }),
    },
    rails: { mpp, ...optional('transferSurcharge', 'VALIDATOR_TRANSFER_SURCHARGE') },
  }
  const typed = parseConfig(source, { file: join(folder, 'environment'), env })
  // A signer that was made just now has none, and a plain transfer needs none.
  const config = { ...typed, chains: typed.chains.map((chain) => ({ ...chain, startWithoutGas: true })) }
  await mkdir(folder, { recursive: true, mode: 0o700 })
  const missing = secrets.filter((name) => !variable(env, name))
  if (missing.length === 0) return { config, env }
  const kept = await keptSecrets(join(folder, 'secrets.env'))
  return { config, env: { ...env, ...Object.fromEntries(missing.map((name) => [name, kept[name]])) } }
}

/** Made at the first start, since challenges and jobs must outlive a restart. */
async function keptSecrets(path: string): Promise<Environment> {
  const fresh = secrets.map((name) => `${name}=0x${randomBytes(32).toString('hex')}\n`).join('')
  await writeFile(path, fresh, { flag: 'wx', mode: 0o600, flush: true }).catch((error) => {
    if (error.code !== 'EEXIST') throw error
  })
  return parseEnv(await readFile(path, 'utf8')) as Environment
}
