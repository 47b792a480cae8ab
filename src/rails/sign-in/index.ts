import type { Provision, RailParts } from '../provision.js'

/** x402's `sign-in-with-x`: a wallet that has paid for a URL has it again, free. */
export async function openSignIn(parts: RailParts): Promise<Provision> {
  const { services, publicUrl } = parts.config
  if (!services.some(({ routes }) => routes.some(({ signIn }) => signIn !== undefined))) return {}
  if (!publicUrl) parts.log.warn({}, 'set publicUrl, or a sign-in that a wallet gave to another site works here too')
  return (await import('./sign-in.js')).signIn(parts)
}
