import { isWellKnownKey } from '../../chain/local/accounts.js'
import type { Config } from '../../config/config.js'
import { isLoopback } from '../../values/loopback.js'
import { localNetwork } from '../../values/network.js'
import type { TestWallet } from './settings.js'

type DevConfig = Config & { readonly testWallet?: TestWallet }

/** Turns the console's test wallet on. No config file and no variable can, so `scrip serve` never has one. */
export function withTestWallet(config: Config, testWallet: TestWallet): DevConfig {
  return { ...config, testWallet }
}

export function testWalletOf({ testWallet, listen, chains }: DevConfig): TestWallet | undefined {
  if (!testWallet || !isWellKnownKey(testWallet.key)) return undefined
  const hosts = [listen.host, new URL(testWallet.rpcUrl).hostname]
  return hosts.every(isLoopback) && chains.every(({ network }) => network === localNetwork) ? testWallet : undefined
}
