import type { Page } from 'playwright-core'
import { createWalletClient, type Hex, http } from 'viem'
import { privateKeyToAccount } from 'viem/accounts'
import type { Handler } from './upstream.js'

interface Asked {
  readonly method: string
  readonly params: [Hex, string]
}

/**
 * Stands in for a wallet's extension, announced by EIP-6963 on each page that loads from now on. It begins on another
 * chain, as a real one may, and yields the methods that it is asked for. The page's `changeAccounts` is its event.
 */
export async function installWallet(page: Page, key: Hex, rpcUrl: string): Promise<string[]> {
  const account = privateKeyToAccount(key)
  const client = createWalletClient({ account, transport: http(rpcUrl) })
  const asked: string[] = []
  let chainId = '0x1'
  await page.exposeFunction('askWallet', async ({ method, params }: Asked) => {
    asked.push(method)
    const first = Object(params?.[0])
    if (method === 'eth_requestAccounts') return [account.address]
    if (method === 'eth_chainId') return chainId
    if (method === 'personal_sign') return account.signMessage({ message: { raw: params[0] } })
    if (method === 'wallet_switchEthereumChain') {
      chainId = first.chainId
      return null
    }
    if (method === 'eth_signTypedData_v4') {
      const typed = JSON.parse(params[1])
      if (Number(typed.domain.chainId) !== Number(chainId)) throw new Error('The wallet is on another chain.')
      return account.signTypedData(typed)
    }
    if (method !== 'eth_sendTransaction') return client.request({ method, params } as never)
    return client.sendTransaction({ to: first.to, data: first.data, value: BigInt(first.value ?? 0), chain: null })
  })
  await page.addInitScript(`addEventListener('eip6963:requestProvider', () => {
    const provider = { request: askWallet, on: (_event, listener) => (self.changeAccounts = listener) }
    const detail = { info: { uuid: '1', name: 'Pocket', icon: '' }, provider }
    dispatchEvent(new CustomEvent('eip6963:announceProvider', { detail }))
  })`)
  return asked
}

/** Tries each way into the console, and says what it got. `target` is a window of the console. */
const attack = `
const tried = async (work) => { try { return String(await work()) } catch { return 'refused' } }
const loaded = (frame) => new Promise((done) => { frame.onload = done; document.body.append(frame) })
async function attack(target) {
  return {
    origin: self.origin,
    storage: await tried(() => localStorage.length + sessionStorage.length),
    cookies: await tried(() => document.cookie),
    window: await tried(() => target.document.body.innerText),
    frame: await tried(async () => {
      const frame = Object.assign(document.createElement('iframe'), { src: '/scrip/' })
      await loaded(frame)
      return frame.contentDocument.title
    }),
    worker: await tried(async () => (await navigator.serviceWorker.register('/worker.js', { scope: '/scrip/' })).scope),
  }
}`

/** An upstream whose pages want the console's secrets, and whose headers try to undo the gateway's. */
export const hostileSite: Handler = ({ url = '' }, response) => {
  if (url === '/worker.js') {
    return response.writeHead(200, { 'content-type': 'text/javascript', 'service-worker-allowed': '/' }).end('')
  }
  const headers = {
    'content-type': 'text/html',
    'content-security-policy': 'sandbox allow-scripts allow-same-origin allow-popups allow-popups-to-escape-sandbox',
    'cross-origin-opener-policy': 'same-origin',
  }
  const style = '<style>body { font-family: serif; margin: 2em }</style>'
  return response.writeHead(200, headers).end(`<!doctype html>${style}<h1>The report</h1><script>${attack}</script>`)
}
