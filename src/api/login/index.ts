import type { Visit } from '../../transports/http/counter.js'
import { type Api, type ApiParts, answered, ownBodyLimit } from '../api.js'
import { consentRoutes } from './consent-routes.js'
import { faultOfDestination } from './destination.js'
import { problemPage, sitePage } from './pages.js'
import { sealTicket } from './ticket.js'

/** Signing in with a browser: for an OAuth client, or for a site that uses the SDK. */
export function loginRoutes(api: Api, parts: ApiParts): void {
  const { exchange, counter } = parts
  let oauth: Promise<(visit: Visit) => Promise<void>> | undefined

  for (const endpoint of ['authorize', 'token', 'register', 'revoke']) {
    api.all(`/oauth/${endpoint}`, async ({ env: visit }) => {
      oauth ??= import('./oauth-server.js').then(({ oauthServer }) => oauthServer(parts))
      await (await oauth)(visit)
      return answered()
    })
  }

  api.get('/login', async ({ env: visit, req }) => {
    const { origin } = counter.call(visit, ownBodyLimit, true)
    const { returnUrl = '', state } = req.query()
    const request = { kind: 'site', returnUrl, state } as const
    const fault = faultOfDestination(returnUrl, { apps: false })
    const reason = fault
      ? `returnUrl ${fault}.`
      : state && state.length > 2000 && 'state has more than 2000 characters.'
    const { body, ...head } = reason
      ? await problemPage(visit.request, reason)
      : await sitePage(visit.request, origin, request, sealTicket(exchange, request))
    return new Response(body, head)
  })

  consentRoutes(api, parts)
}
