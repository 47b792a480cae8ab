import { hash } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import { html, raw } from 'hono/html'
import { placeOf } from './destination.js'
import { replyTo } from './reply.js'
import { script } from './script.js'
import { style } from './style.js'
import type { ClientRequest, SiteRequest } from './ticket.js'

/* `html` escapes every value that is put into it. */

type Html = ReturnType<typeof html>
type Asker = Pick<IncomingMessage, 'headers'>

export interface Page {
  readonly status: number
  readonly headers: Record<string, string>
  readonly body: string
}

export interface NamedAgent {
  readonly name: string
  /** Whether the exchange knows the agent to be at the resource that the client named. */
  readonly atResource: boolean
}

const policy = [
  "default-src 'none'",
  `script-src 'sha256-${hash('sha256', script, 'base64')}'`,
  `style-src 'sha256-${hash('sha256', style, 'base64')}'`,
  "connect-src 'self'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "base-uri 'none'",
].join('; ')

/**
 * An upstream's page shares this origin, and `same-origin` would let one that opened this page reach into it.
 * `noopener-allow-popups` does not, but a browser that does not know that value applies no policy at all.
 */
function openerPolicy({ headers: { 'user-agent': agent = '' } }: Asker): string {
  const chrome = Number(/Chrome\/(\d+)/.exec(agent)?.[1])
  const safari = Number(/Version\/(\d+\.\d).* Safari/.exec(agent)?.[1])
  return chrome >= 131 || safari >= 18.4 ? 'noopener-allow-popups' : 'same-origin'
}

async function page(asker: Asker, status: number, title: string, content: Html): Promise<Page> {
  const document = await html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<title>${title}</title>
<style>${raw(style)}</style>
${content}
</html>
`
  const headers = {
    'content-type': 'text/html; charset=utf-8',
    'cache-control': 'no-store',
    'content-security-policy': policy,
    'cross-origin-opener-policy': openerPolicy(asker),
    'referrer-policy': 'no-referrer',
    'x-content-type-options': 'nosniff',
    'x-frame-options': 'DENY',
  }
  return { status, headers, body: String(document) }
}

function signIn(origin: string, ticket: string, request: ClientRequest | SiteRequest, ask: Html, terms: Html): Html {
  return html`<main data-ticket="${ticket}">
<p class="soft">Scrip at ${new URL(origin).host}</p>
${ask}
<noscript><p class="alarm">Signing in takes JavaScript.</p></noscript>
<form id="sign-in">
<h2>Sign in</h2>
<div id="wallets"></div>
<p id="no-wallet" class="soft">This browser has no wallet.</p>
<label>${request.kind === 'client' ? 'API key or voucher’s key' : 'API key'}
<input id="key" type="password" autocomplete="off" required>
<small>It goes only to this exchange.</small></label>
<button>Continue with the key</button>
</form>
<form id="consent" hidden>
<h2 id="signed-in" tabindex="-1">Signed in as <small id="account"></small></h2>
${terms}
<label id="ends">Ends after <select name="days">
<option value="1">1 day</option><option value="7" selected>7 days</option><option value="30">30 days</option>
</select></label>
<button class="first">Allow</button>
</form>
<p id="fault" class="alarm" role="alert"></p>
<p id="done" role="status" hidden>Allowed. You can close this page.</p>
<a id="cancel" href="${replyTo(request, origin, { error: 'access_denied' })}">Cancel</a>
</main>
<script type="module">${raw(script)}</script>`
}

export function clientPage(
  asker: Asker,
  origin: string,
  request: ClientRequest,
  agent: NamedAgent | undefined,
  ticket: string,
) {
  const { name, resource, redirectUri } = request
  const elsewhere = resource && agent && !agent.atResource
  const ask = html`<h1>Let “<bdi>${name}</bdi>” spend your credits?</h1>
<dl>
<dt>For</dt><dd><bdi>${agent?.name ?? 'Anything that the plan covers'}</bdi></dd>
${resource && html`<dt>At</dt><dd>${resource}</dd>`}
<dt>Returns to</dt><dd><strong>${placeOf(redirectUri)}</strong></dd>
</dl>
${elsewhere && html`<p class="alarm">This exchange does not know the agent at that address. Whoever runs it could spend what you allow.</p>`}
<p class="soft">The application chose its own name. Go on only if you just asked it to connect.</p>`
  const terms = html`<fieldset id="choices"><legend>Plan</legend></fieldset>
<label>Spending limit, in credits
<input name="limit" inputmode="numeric" pattern="[1-9][0-9]{0,17}" title="A whole number above 0" autocomplete="off" required>
<small>For all its calls together. It cannot raise this, or buy more.</small></label>`
  return page(asker, 200, 'Allow an application', signIn(origin, ticket, request, ask, terms))
}

export function sitePage(asker: Asker, origin: string, request: SiteRequest, ticket: string) {
  const ask = html`<h1>Sign in to ${placeOf(request.returnUrl)}?</h1>
<p>The site gets a key to your account. With it, the site can see and spend the credits of all your plans.</p>
<p class="soft">Go on only if you trust it, and just asked it to sign you in.</p>`
  const terms = html`<label id="hand-over" class="choice" hidden><input type="checkbox" name="handOver" value="yes">
<span>Give the site the very key that I pasted
<small id="as-buyer" hidden>It is a buyer’s key, and works until it expires or you revoke it.</small>
<small id="as-builder" class="alarm" hidden>It is a builder’s key. Until it expires or you revoke it, the site can also
register plans, change your agents and give away credits.</small></span></label>`
  return page(asker, 200, 'Sign in', signIn(origin, ticket, request, ask, terms))
}

export function problemPage(asker: Asker, reason: string): Promise<Page> {
  const content = html`<main>
<h1>This sign-in cannot begin</h1>
<p class="alarm">${reason}</p>
<p>Nothing was shared. Start again from the application or site that sent you here.</p>
</main>`
  return page(asker, 400, 'This sign-in cannot begin', content)
}
