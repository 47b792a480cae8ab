/** Runs in the sign-in pages. What it learns stays in its variables, since upstreams' pages share this origin. */
export const script = `
const $ = (id) => document.getElementById(id)
const main = document.querySelector('main')
let { ticket } = main.dataset
let credential = {}

async function post(step, body, headers) {
  const init = { method: 'POST', headers: { 'content-type': 'application/json', ...headers }, body: JSON.stringify(body) }
  const response = await fetch('/scrip/login/' + step, init)
  const answer = await response.json()
  if (!response.ok) throw new Error(answer.detail)
  return answer
}

const guarded = (work) => async (event) => {
  event.preventDefault()
  if (main.getAttribute('aria-busy') === 'true') return
  main.setAttribute('aria-busy', 'true')
  $('fault').textContent = ''
  try {
    await work()
  } catch (error) {
    $('fault').textContent = error?.code === 4001 ? 'The wallet did not sign. Try again.' : String(error?.message ?? error)
  }
  main.setAttribute('aria-busy', 'false')
}

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties)
  element.append(...children)
  return element
}

async function signIn(headers) {
  const answer = await post('sign-in', { ticket }, headers)
  if (answer.choices?.length === 0) {
    throw new Error(answer.account + ' has no plan with credits or time left for this. Buy one, and sign in again.')
  }
  ticket = answer.ticket
  $('account').textContent = answer.account
  if (answer.handsOver) {
    $('ends').hidden = true
    $('hand-over').hidden = $('as-' + answer.handsOver).hidden = false
    $('consent').handOver.required = true
  }
  for (const [index, { id, name, credits, expiresAt }] of (answer.choices ?? []).entries()) {
    const left = [credits === null ? 'Any number of calls' : credits + ' credits left']
    if (expiresAt) left.push('until ' + new Date(expiresAt).toLocaleString())
    const radio = make('input', { type: 'radio', name: 'plan', value: id, checked: index === 0 })
    $('choices').append(make('label', { className: 'choice' }, radio, make('span', {}, name, make('small', {}, left.join(', ')))))
  }
  $('sign-in').hidden = true
  $('consent').hidden = false
  $('signed-in').focus()
}

async function signWith(provider) {
  const [account] = await provider.request({ method: 'eth_requestAccounts' })
  const { address, nonce, message } = await post('challenge', { ticket, address: account })
  const hex = Array.from(new TextEncoder().encode(message), (byte) => byte.toString(16).padStart(2, '0')).join('')
  const signature = await provider.request({ method: 'personal_sign', params: ['0x' + hex, account] })
  credential = {}
  await signIn({ 'scrip-proof': [address, nonce, signature].join('.') })
}

const wallets = new Set()
function offer(id, name, provider) {
  if (wallets.has(id)) return
  wallets.add(id)
  $('no-wallet').hidden = true
  const onclick = guarded(() => signWith(provider))
  $('wallets').append(make('button', { type: 'button', className: 'first', onclick }, 'Sign in with ' + name))
}
addEventListener('eip6963:announceProvider', ({ detail }) => offer(detail.info.uuid, detail.info.name, detail.provider))
dispatchEvent(new Event('eip6963:requestProvider'))
if (wallets.size === 0 && window.ethereum) offer('injected', 'your wallet', window.ethereum)

$('sign-in').onsubmit = guarded(async () => {
  const key = $('key').value.trim()
  if (!/^[!-~]+$/.test(key)) throw new Error('That is not a key. Copy it again, whole.')
  credential = { authorization: 'Bearer ' + key }
  await signIn(credential)
  $('key').value = ''
})

$('consent').onsubmit = guarded(async () => {
  const { location: next } = await post('consent', { ...Object.fromEntries(new FormData($('consent'))), ticket }, credential)
  credential = {}
  $('consent').hidden = $('cancel').hidden = true
  $('done').hidden = false
  location.replace(next)
})
`
