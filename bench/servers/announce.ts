import type { Server } from 'node:http'
import type { AddressInfo } from 'node:net'

export const forecast = { city: 'oslo', sky: 'clear', celsius: 12 }

export function announce(server: Server): void {
  server.keepAliveTimeout = 120_000
  server.listen({ host: '127.0.0.1', port: 0, backlog: 4096 }, () => {
    console.log(JSON.stringify({ url: `http://127.0.0.1:${(server.address() as AddressInfo).port}` }))
  })
}
