import { InputError } from '../index.js'

export type Environment = Readonly<Record<string, string | undefined>>

export function variable(env: Environment, name: string): string | undefined {
  return env[name]?.trim() || undefined
}

/** What the environment says of the service. No message repeats a value, which may be a secret. */
export function readSettings(env: Environment) {
  const adminKey = variable(env, 'DEEP_VALIDATOR_API_KEY')
  if (adminKey !== undefined && !/^\S{16,}$/.test(adminKey)) {
    throw new InputError('DEEP_VALIDATOR_API_KEY must have 16 or more characters. Make one with: openssl rand -hex 32')
  }
  const refundKey = privateKey(env, 'SCRIP_REFUND_KEY')
  return {
    adminKey,
    webhookSecret: variable(env, 'WEBHOOK_SECRET'),
    rateScale: whole(env, 'VALIDATOR_RATE_SCALE') ?? 1,
    folder: variable(env, 'VALIDATOR_JOBS_FOLDER'),
    concurrency: whole(env, 'VALIDATOR_JOBS_AT_ONCE'),
    refundFrom: refundKey && { key: refundKey, gasKey: privateKey(env, 'SCRIP_SIGNER_KEY') },
  }
}

function whole(env: Environment, name: string): number | undefined {
  const text = variable(env, name)
  if (text === undefined || /^[1-9]\d{0,5}$/.test(text)) return text === undefined ? undefined : Number(text)
  throw new InputError(`${name} must be a whole number from 1 to 999999.`)
}

function privateKey(env: Environment, name: string): `0x${string}` | undefined {
  const digits = variable(env, name)?.replace(/^0x/i, '')
  if (digits === undefined) return undefined
  if (/^[\da-f]{64}$/i.test(digits)) return `0x${digits}`
  throw new InputError(`${name} is not a private key. Write it as 0x and 64 hexadecimal digits.`)
}
