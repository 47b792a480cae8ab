import { once } from 'node:events'
import { request } from 'node:http'
import { connect } from 'node:net'
import type { Dialer } from './options.js'

export function endpointOf(address: string, port: number): string {
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`
}

export const dialDirectly: Dialer = async (host, port, signal) => {
  const socket = connect({ host, port, signal, noDelay: true })
  await once(socket, 'connect')
  return socket
}

/** The proxy is given the checked address and never the name, which it might resolve otherwise. */
export function dialThrough(proxyUrl: string): Dialer {
  return (address, port, signal) =>
    new Promise((resolve, reject) => {
      const path = endpointOf(address, port)
      request(proxyUrl, { method: 'CONNECT', path, headers: { host: path }, agent: false, signal })
        .on('connect', ({ statusCode }, socket, head) => {
          if (statusCode === 200) {
            socket.unshift(head)
            return resolve(socket)
          }
          socket.destroy()
          reject(new Error(`The proxy answered ${statusCode} for ${path}`))
        })
        .on('error', reject)
        .end()
    })
}
