import { ConfigError } from '../../src/config/config-error.js'
import type { Environment } from '../../src/config/environment.js'
import { parseConfig } from '../../src/config/parse-config.js'

export const payTo = '0x70997970C51812dc3A010C7d01b50e0d17dc79C8'

/** The shortest config. It takes lines 1 to 4, and ends inside its chain. */
export const minimal = `payTo: ${payTo}
chains:
  eip155:84532:
    rpcUrl: http://127.0.0.1:8545
`

/** A config with one service, whose routes start on line 9. */
export function withRoutes(...routes: string[]): string {
  return `${minimal}services:
  weather:
    upstream: http://127.0.0.1:3000
    routes:
${routes.map((route) => `      ${route}\n`).join('')}`
}

export function parse(source: string | Uint8Array | object, env: Environment = {}) {
  return parseConfig(source, { file: 'scrip.yaml', env })
}

/** The lines of the `ConfigError`; none for a good config. Any other error is thrown on. */
export function faultsOf(source: string | Uint8Array | object, env: Environment = {}): string[] {
  try {
    parse(source, env)
    return []
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error
    return error.message.split('\n')
  }
}
