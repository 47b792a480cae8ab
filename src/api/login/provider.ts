import {
  InvalidGrantError,
  InvalidRequestError,
  InvalidScopeError,
  InvalidTargetError,
  InvalidTokenError,
} from '@modelcontextprotocol/sdk/server/auth/errors.js'
import type { AuthorizationParams, OAuthServerProvider } from '@modelcontextprotocol/sdk/server/auth/provider.js'
import type { OAuthClientInformationFull as Client, OAuthTokens } from '@modelcontextprotocol/sdk/shared/auth.js'
import type { Exchange } from '../../exchange/exchange.js'
import type { OAuthGrant } from '../../ledger/oauth.js'
import { clientsOf } from './clients.js'
import { faultOfDestination } from './destination.js'
import { Grants } from './grants.js'
import type { ClientRequest } from './ticket.js'

const agentScope = 'agent:'

/** What the SDK's handlers ask of an authorization server. They check the clients, the redirects and PKCE. */
export function providerOf(exchange: Exchange, authorize: OAuthServerProvider['authorize']): OAuthServerProvider {
  const grants = new Grants(exchange)

  async function byCode({ client_id }: Client, code: string): Promise<OAuthGrant> {
    const grant = await grants.find(client_id, 'code', code)
    if (grant && (grant.refresh !== null || exchange.now() < grant.terms.codeExpiresAt)) return grant
    throw new InvalidGrantError('The code is unknown or has expired. Authorize again.')
  }

  async function redeem(grant: OAuthGrant, secret: string, resource?: URL): Promise<OAuthTokens | undefined> {
    const { agent, expiresAt, resource: granted } = grant.terms
    if (resource && resource.href !== granted) throw new InvalidTargetError('The consent was for another resource.')
    if (!(await grants.isLive(grant))) throw new InvalidGrantError('The access was revoked. Authorize again.')
    const tokens = await grants.redeem(grant, secret)
    return (
      tokens && {
        token_type: 'Bearer',
        access_token: tokens.accessToken,
        refresh_token: tokens.refreshToken,
        expires_in: Math.floor((expiresAt - exchange.now()) / 1000),
        scope: agent ? agentScope + agent : '',
      }
    )
  }

  return {
    clientsStore: clientsOf(exchange),
    authorize,
    challengeForAuthorizationCode: async (client, code) => (await byCode(client, code)).terms.codeChallenge,

    async exchangeAuthorizationCode(client, code, _verifier, redirectUri, resource) {
      const grant = await byCode(client, code)
      if (redirectUri !== undefined && redirectUri !== grant.terms.redirectUri) {
        throw new InvalidGrantError('redirect_uri is not the one that the code was sent to.')
      }
      const tokens = grant.refresh === null ? await redeem(grant, code, resource) : undefined
      if (tokens) return tokens
      // Two parties have the code and its verifier, and there is no telling which is the client.
      await grants.revoke(grant)
      throw new InvalidGrantError('The code has been used, so what it gave is revoked. Authorize again.')
    },

    async exchangeRefreshToken({ client_id }, token, scopes, resource) {
      const grant = await grants.find(client_id, 'refresh', token)
      if (grant && agentsIn(scopes).some((agent) => agent !== (grant.terms.agent ?? agent))) {
        throw new InvalidScopeError('The consent was for another agent.')
      }
      const tokens = grant && (await redeem(grant, token, resource))
      if (tokens) return tokens
      throw new InvalidGrantError('The refresh token is unknown, used or expired. Authorize again.')
    },

    async revokeToken({ client_id }, { token }) {
      const grant = (await grants.find(client_id, 'refresh', token)) ?? (await grants.find(client_id, 'access', token))
      if (grant) await grants.revoke(grant)
    },

    verifyAccessToken: () =>
      Promise.reject(new InvalidTokenError('An access token is checked as its call is charged.')),
  }
}

/** Checks what the SDK leaves unchecked. Scopes other than an agent's grant nothing, and are ignored. */
export function requestOf(client: Client, params: AuthorizationParams): ClientRequest {
  const { redirectUri, codeChallenge, state } = params
  const resource = params.resource?.href
  const [agent, another] = agentsIn(params.scopes)
  const fault = faultOfDestination(redirectUri, { apps: true })
  if (fault) throw new InvalidRequestError(`redirect_uri ${fault}.`)
  if (!/^[\w-]{43}$/.test(codeChallenge)) throw new InvalidRequestError('code_challenge is not SHA-256 in base64url.')
  if (state && state.length > 2000) throw new InvalidRequestError('state has more than 2000 characters.')
  if (another !== undefined || agent === '') throw new InvalidScopeError('Ask for one agent, as agent:ID.')
  if (resource && !/^https?:[^#]{1,2000}$/.test(resource)) {
    throw new InvalidTargetError('resource must be an http or https URL of up to 2000 characters, with no fragment.')
  }
  const name = client.client_name ?? ''
  return { kind: 'client', client: client.client_id, name, redirectUri, codeChallenge, state, resource, agent }
}

function agentsIn(scopes: readonly string[] = []): string[] {
  return [...new Set(scopes)].filter((scope) => scope.startsWith(agentScope)).map((s) => s.slice(agentScope.length))
}
