import type { Api, ApiParts } from '../api.js'
import { Assets } from './assets.js'
import { framePage } from './frame.js'
import { consolePage } from './page.js'
import { testWalletOf } from './test-wallet.js'

export function consoleRoutes(api: Api, { exchange, counter }: ApiParts): void {
  const assets = new Assets()
  const testWallet = testWalletOf(exchange.config)

  counter.paymentPage = async (refusal) => consolePage(await assets.manifest(), { testWallet, refusal })

  api.get('/', async () => {
    const { headers, body } = consolePage(await assets.manifest(), { testWallet })
    return new Response(body.toString(), { headers })
  })

  api.get('/frame', framePage)

  api.get('/assets/:name', async (context) => {
    const answer = await assets.answer(context.req.param('name'), context.env.request.headers['accept-encoding'])
    return answer ?? context.notFound()
  })
}
