import { setFlagsFromString } from 'node:v8'
import { createLog } from '../../api/logging.js'
import { readConfig } from '../../index.js'
import { fromEnvironment } from '../../validator/from-environment.js'
import { serveValidator } from '../../validator/serve.js'
import { print } from '../output.js'
import { stopRequested } from '../signals.js'

export async function run(options: { readonly config?: string; readonly json?: boolean }): Promise<void> {
  // On a large machine V8 lets garbage reach several times the live heap, which shows as memory that swings.
  setFlagsFromString('--heap-growing-percent=30')
  const { config, env } =
    options.config === undefined && process.env.X402_WALLET_ADDRESS
      ? await fromEnvironment(process.env)
      : { config: await readConfig(options.config ?? 'scrip.yaml'), env: process.env }
  const server = await serveValidator(config, { env, log: createLog(env) })
  const stop = stopRequested()
  print(options, { url: server.url }, `The validator is selling at ${server.url}`)
  await stop
  await server.close()
}
