import { listsPath } from '../../rails/signed-offers/listed-path.js'
import { type Api, type ApiParts, ownBodyLimit } from '../api.js'

const methods = ['none', 'client_secret_post']

/** RFC 8414. The issuer is the exchange's origin. */
function metadataOf(issuer: string) {
  return {
    issuer,
    authorization_endpoint: `${issuer}/scrip/oauth/authorize`,
    token_endpoint: `${issuer}/scrip/oauth/token`,
    registration_endpoint: `${issuer}/scrip/oauth/register`,
    revocation_endpoint: `${issuer}/scrip/oauth/revoke`,
    response_types_supported: ['code'],
    response_modes_supported: ['query'],
    grant_types_supported: ['authorization_code', 'refresh_token'],
    code_challenge_methods_supported: ['S256'],
    token_endpoint_auth_methods_supported: methods,
    revocation_endpoint_auth_methods_supported: methods,
    authorization_response_iss_parameter_supported: true,
  }
}

const documents = {
  '/.well-known/oauth-authorization-server': metadataOf,
  // Some clients look only here. No ID token is issued, so the members that OpenID requires are empty.
  '/.well-known/openid-configuration': (issuer: string) => ({
    ...metadataOf(issuer),
    jwks_uri: `${issuer}/scrip/oauth/jwks`,
    subject_types_supported: ['public'],
    id_token_signing_alg_values_supported: [],
  }),
  '/scrip/oauth/jwks': () => ({ keys: [] }),
}

/** `api` is at the root. Yields the paths that it takes from the gateway: a service that lists one keeps it. */
export function issuerRoutes(api: Api, { exchange, counter }: ApiParts): string[] {
  for (const [path, document] of Object.entries(documents)) {
    api.get(path, (context) => context.json(document(counter.call(context.env, ownBodyLimit, true).origin)))
  }
  return Object.keys(documents).filter((path) => !listsPath(exchange.config, path))
}
