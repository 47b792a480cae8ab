import { once } from 'node:events'
import { createServer, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'

const skies = ['clear', 'cloudy', 'rain', 'snow']

/** An ordinary API for `scrip dev` to sell. It knows nothing of payments, apart from the header that names the payer. */
export async function startDemoApi(): Promise<{ url: string; stop(): void }> {
  const server = createServer((request, response) => {
    const [, first, city = ''] = new URL(request.url ?? '/', 'http://demo').pathname.split('/')
    if (first === 'ticker') return tick(response)
    const seed = Buffer.from(city.toLowerCase()).reduce((sum, byte) => sum + byte, 0)
    const forecast = { city, sky: skies[seed % skies.length], celsius: seed % 30, for: request.headers['scrip-payer'] }
    response.setHeader('content-type', 'application/json')
    response.end(`${JSON.stringify(first === 'forecast' ? forecast : { catalogue: '/scrip/v1/offers' })}\n`)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    stop: () => server.close().closeAllConnections(),
  }
}

function tick(response: ServerResponse): void {
  let count = 0
  response.setHeader('content-type', 'text/event-stream')
  const timer = setInterval(
    () => (++count < 5 ? response.write(`data: ${count}\n\n`) : response.end('data: 5\n\n')),
    300,
  )
  response.on('close', () => clearInterval(timer))
}
