import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Config } from '../../config/config.js'
import type { Outlet } from '../../transports/outlet/outlet.js'
import { sendWhole } from '../../transports/outlet/paid-answer.js'
import { problemReply } from '../../transports/outlet/reply.js'
import type { Validator, ValidatorOptions } from '../../validator/app.js'
import { messageOf, Problem } from '../../values/problem.js'

const paths = /^\/((validate|batch\/classify|jobs)\/|(health|mcp)(\?|$))/

/** The validator as the `app` of `scrip dev`, which loads with the first request for it. */
export function validatorOnDemand(config: Config, options: ValidatorOptions) {
  let loaded: Promise<Validator> | undefined
  const whenLoaded = (step: (validator: Validator) => unknown) => loaded?.then(step, () => {})

  function app(outlet: Outlet) {
    async function listener(request: IncomingMessage, response: ServerResponse): Promise<void> {
      const refuse = (problem: Problem) => {
        const cors = config.cors.includes('*') ? { 'access-control-allow-origin': '*' } : undefined
        sendWhole(response, problemReply(problem, cors))
      }
      if (!paths.test(request.url ?? '')) {
        return refuse(
          new Problem(404, 'route_not_found', 'No such route is listed. GET /scrip/v1/offers has those that are.'),
        )
      }
      loaded ??= import('../../validator/app.js').then(({ createValidator }) =>
        createValidator(outlet, config, options),
      )
      await loaded.then(
        (validator) => validator(request, response),
        (error) => refuse(new Problem(500, 'internal_error', `The validator cannot start: ${messageOf(error)}`)),
      )
    }
    return Object.assign(listener, { drain: () => void whenLoaded((validator) => validator.drain()) })
  }

  return { app, close: () => whenLoaded((validator) => validator.close()) }
}
