import { randomBytes } from 'node:crypto'
import type { Page } from '../../transports/http/reply.js'
import type { Manifest } from './assets.js'
import type { Settings } from './settings.js'

const assets = '/scrip/assets'

/** The console's one document. Its script draws whichever page the address asks for. */
export function consolePage({ script, imports, style, icon }: Manifest, settings: Settings): Page {
  const nonce = randomBytes(16).toString('base64url')
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>${settings.refusal ? 'Payment required' : 'Scrip'}</title>
<link rel="icon" href="${assets}/${icon}">
<link rel="stylesheet" href="${assets}/${style}">
${imports.map((name) => `<link rel="modulepreload" nonce="${nonce}" href="${assets}/${name}">`).join('')}
<script type="application/json" id="settings">${JSON.stringify(settings).replaceAll('<', '\\u003c')}</script>
<script type="module" nonce="${nonce}" src="${assets}/${script}"></script>
<body><noscript>This page needs JavaScript. The catalogue is also at /scrip/v1/offers.</noscript></body>
</html>
`
  return { headers: headersFor(settings, nonce), body: Buffer.from(html) }
}

function headersFor({ testWallet }: Settings, nonce: string) {
  const policy = [
    "default-src 'none'",
    // 'self' would take in the scripts of every service.
    `script-src 'nonce-${nonce}' 'strict-dynamic'`,
    "style-src 'self'",
    "img-src 'self' data:",
    `connect-src 'self'${testWallet ? ` ${new URL(testWallet.rpcUrl).origin}` : ''}`,
    "frame-src 'self'",
    "worker-src 'none'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ]
  return {
    'content-type': 'text/html; charset=utf-8',
    'content-security-policy': policy.join('; '),
    // The gateway drops an upstream's own, so no page of a service shares a window with this one.
    'cross-origin-opener-policy': 'same-origin',
    'x-frame-options': 'DENY',
    'x-content-type-options': 'nosniff',
    'referrer-policy': 'same-origin',
    'cache-control': 'no-store',
  }
}
