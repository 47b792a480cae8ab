import { type Config, type ServeOptions, type Server, serve } from '../index.js'
import { createValidator, type Validator, type ValidatorOptions } from './app.js'

const hour = 3_600_000

/** Runs an exchange with the validator on its port. */
export async function serveValidator(
  typed: Config,
  options: ValidatorOptions & Pick<ServeOptions, 'now'> = {},
): Promise<Server> {
  const config = {
    ...typed,
    rails: { ...typed.rails, transfer: true },
    // An answer that is kept for a retry holds the buyer's addresses, as a result does.
    keepAnswers: Math.min(typed.keepAnswers, hour),
  }
  let validator: Validator | undefined
  const app = (outlet: Server['outlet']) => {
    validator = createValidator(outlet, config, options)
    return validator
  }
  const server = await serve(config, { ...options, app }).catch(async (error) => {
    await validator?.close()
    throw error
  })
  return { ...server, close: (how) => server.close(how).finally(() => validator?.close()) }
}
