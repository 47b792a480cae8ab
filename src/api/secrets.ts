import { isWellKnownAddress, isWellKnownKey } from '../chain/local/accounts.js'
import type { Config } from '../config/config.js'
import type { Hex } from '../values/address.js'
import { isLoopback } from '../values/loopback.js'
import { InputError } from '../values/problem.js'

type Environment = Readonly<Record<string, string | undefined>>

export interface Secrets {
  /** Absent when no chain has a node of our own. */
  readonly signerKey: Hex | undefined
  readonly secret: string
  readonly adminToken: string | undefined
}

const curveOrder = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n

/** Reads a private key from the environment. No message repeats the value. */
export function readKey(env: Environment, name: string, purpose: string): Hex {
  const digits = env[name]?.trim().replace(/^0x/i, '')
  if (!digits) throw new InputError(`${name} is not set. Set it to the private key ${purpose}.`)
  if (!/^[\da-f]{64}$/i.test(digits) || BigInt(`0x${digits}`) === 0n || BigInt(`0x${digits}`) >= curveOrder) {
    throw new InputError(`${name} is not a private key. Write it as 0x and 64 hexadecimal digits.`)
  }
  return `0x${digits}`
}

export function readSecrets(config: Config, env: Environment): Secrets {
  const signerKey = config.chains.length > 0 ? readKey(env, 'SCRIP_SIGNER_KEY', 'that pays for gas') : undefined
  const secret = env.SCRIP_SECRET?.trim() ?? ''
  if (secret.length < 32) {
    throw new InputError('SCRIP_SECRET must have 32 or more characters. Make one with: openssl rand -hex 32')
  }
  const urls = [
    ...config.chains.flatMap(({ rpcUrls }) => rpcUrls),
    ...config.remoteChains.map(({ facilitator }) => facilitator.url),
  ]
  const remoteNode = urls.some((url) => !isLoopback(new URL(url).hostname))
  if (signerKey && isWellKnownKey(signerKey) && (remoteNode || !isLoopback(config.listen.host))) {
    throw new InputError(
      "SCRIP_SIGNER_KEY is one of the local chain's well-known keys, which anyone can use. " +
        'It works only while `listen` and every `rpcUrl` are on loopback: make a new key.',
    )
  }
  if (remoteNode && isWellKnownAddress(config.payTo)) {
    throw new InputError(
      `payTo ${config.payTo} is one of the local chain's well-known accounts, so anyone could take the revenue. ` +
        'Off loopback, use your own address.',
    )
  }
  return { signerKey, secret, adminToken: env.SCRIP_ADMIN_TOKEN?.trim() || undefined }
}
