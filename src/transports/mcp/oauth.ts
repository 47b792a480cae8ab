import type { Problem } from '../../values/problem.js'

export const metadataRoot = '/.well-known/oauth-protected-resource'

/** An MCP endpoint as a protected resource of OAuth. Its keys come from the exchange. */
export interface Resource {
  readonly origin: string
  readonly path: string
  readonly service: string
  readonly name: string
  /** Absent when the exchange shares the endpoint's origin. */
  readonly exchange?: URL | undefined
}

export function metadataPath(path: string): string {
  return path === '/' ? metadataRoot : metadataRoot + path
}

/** RFC 9728. The scope is how the exchange learns which agent a key is wanted for. */
export function metadataOf({ origin, path, service, name, exchange }: Resource): object {
  return {
    resource: origin + path,
    resource_name: name,
    authorization_servers: [exchange?.origin ?? origin],
    scopes_supported: [`agent:${service}`],
    bearer_methods_supported: ['header'],
  }
}

/** Whether signing in would mend a refusal. A client that pays in band has to get its challenge instead. */
export function needsLogin({ status, code }: Problem, paysInBand: boolean): boolean {
  return status === 401 || (!paysInBand && (code === 'payment_required' || code === 'voucher_required'))
}

export function loginChallenge({ origin, path, service }: Resource, { status }: Problem): string {
  const error = status === 401 ? 'error="invalid_token", ' : ''
  return `Bearer ${error}resource_metadata="${origin}${metadataPath(path)}", scope="agent:${service}"`
}
