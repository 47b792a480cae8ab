import type { Context } from 'hono'
import { html } from 'hono/html'
import type { ContentfulStatusCode } from 'hono/utils/http-status'
import { type Collected, obstacleTo } from '../exchange/cards/collect.js'
import type { Checkout } from '../ledger/card-checkout.js'
import type { Problem } from '../values/problem.js'

/* What a person sees after Stripe's page. `html` escapes every value that is put into it. */

const headers = {
  'content-security-policy': "default-src 'none'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
}

function page(context: Context, title: string, body: ReturnType<typeof html>, status = 200) {
  const document = html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<meta name="robots" content="noindex">
<title>${title}</title>
<h1>${title}</h1>
${body}
</html>
`
  return context.html(document, status as ContentfulStatusCode, headers)
}

/** Anyone who has Stripe's page can get here, so it shows no key. */
export function statusPage(context: Context, checkout: Checkout) {
  const { cents, terms } = checkout
  const price = `$${cents / 100n}.${String(cents % 100n).padStart(2, '0')}`
  const sold = html`<p>${terms.capability.offer}, for ${price}. ${terms.description}</p>`
  const obstacle = obstacleTo(checkout)
  if (obstacle) {
    const title = obstacle.status === 409 ? 'Waiting for the payment' : 'This checkout has ended'
    return page(context, title, html`${sold}<p>${obstacle.message}</p>`)
  }
  const next = terms.gift
    ? html`<p>The voucher belongs to ${terms.holder}, who can make a key by proving that address.</p>`
    : html`<p>The program that started this checkout can now collect its key. To see the key here, enter the
checkout's secret.</p>
<form method="post">
<label>Secret <input name="secret" type="password" size="64" autocomplete="off" required></label>
<button>Show the key</button>
</form>`
  return page(context, 'Payment received', html`${sold}${next}`)
}

export function keyPage(context: Context, { voucher, key }: Collected) {
  const body = key
    ? html`<p>Keep this key private, and send it with each call:</p><pre>Authorization: Bearer ${key}</pre>`
    : html`<p>It belongs to ${voucher.holder}, who can make a key by proving that address.</p>`
  return page(context, 'Your voucher', html`<p>${voucher.id}, for ${voucher.offer}.</p>${body}`)
}

export function problemPage(context: Context, { status, message }: Problem) {
  return page(context, 'The checkout cannot be shown', html`<p>${message}</p>`, status)
}
