/**
 * The document in which the console shows a page that was paid for. It has no origin, and a policy of its own: one
 * made from a string or a blob would inherit the console's, and lose its styles and scripts.
 */
export function framePage(): Response {
  const html = `<!doctype html>
<title>The paid page</title>
<script>
onmessage = ({ source, data }) => {
  if (source !== parent || parent === self) return
  document.open()
  document.write('<!doctype html><base href="' + data.url.replaceAll('&', '&amp;').replaceAll('"', '%22') + '">' + data.html)
  document.close()
}
</script>
`
  const policy = [
    'sandbox allow-scripts',
    "default-src 'self' 'unsafe-inline' data: blob:",
    "form-action 'none'",
    "frame-ancestors 'self'",
  ]
  const headers = { 'content-type': 'text/html; charset=utf-8', 'content-security-policy': policy.join('; ') }
  return new Response(html, { headers })
}
