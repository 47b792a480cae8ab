import { createReadStream } from 'node:fs'
import { buffer } from 'node:stream/consumers'
import type { Kinds } from '../rights/kinds.js'
import { messageOf } from '../values/problem.js'
import type { Config } from './config.js'
import { ConfigError } from './config-error.js'
import { maxFileSize } from './decode.js'
import type { Environment } from './environment.js'
import { parseConfig } from './parse-config.js'

const remedies: Readonly<Record<string, string>> = {
  ENOENT: 'does not exist: write one with scrip init, or name another with --config',
  EISDIR: 'is a folder: name the config file in it',
  EACCES: 'cannot be read by this user: check its permissions',
}

/** Reads and checks a config file. Throws a `ConfigError` that lists every fault. */
export async function readConfig(path: string, env: Environment = process.env, kinds?: Kinds): Promise<Config> {
  // `end` is inclusive: one byte past the limit is enough to refuse a file of any size.
  const bytes = await buffer(createReadStream(path, { end: maxFileSize })).catch((error: NodeJS.ErrnoException) => {
    throw new ConfigError([`${path} ${remedies[error.code ?? ''] ?? `cannot be read: ${messageOf(error)}`}`])
  })
  return parseConfig(bytes, { file: path, env, kinds })
}
