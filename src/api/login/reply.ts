import type { Ticket } from './ticket.js'

/** Where the browser goes with an answer. A site's is in the fragment, which no server or log sees. */
export function replyTo(request: Ticket['request'], issuer: string, answer: Record<string, string>): string {
  const fields = { ...answer, ...(request.state !== undefined && { state: request.state }) }
  const url = new URL(request.kind === 'site' ? request.returnUrl : request.redirectUri)
  if (request.kind === 'site') url.hash = String(new URLSearchParams(fields))
  else for (const [name, value] of Object.entries({ ...fields, iss: issuer })) url.searchParams.set(name, value)
  return url.href
}
