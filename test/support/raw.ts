import { connect } from 'node:net'

/** Sends bytes as they are, which `fetch` would tidy up, and yields the first response. */
export function raw(url: string, text: string): Promise<{ status: number; head: string; body: string }> {
  const { hostname, port } = new URL(url)
  return new Promise((resolve, reject) => {
    const socket = connect(Number(port), hostname)
    let received = ''
    socket.setEncoding('latin1').on('error', reject).write(text, 'latin1')
    socket.on('close', () => reject(new Error(`The connection closed after ${JSON.stringify(received)}`)))
    socket.on('data', (chunk) => {
      received += chunk
      const [head = '', body] = received.split(/\r\n\r\n(.*)/s)
      const length = text.startsWith('HEAD') ? 0 : Number(/content-length: (\d+)/i.exec(head)?.[1] ?? 0)
      if (body === undefined || body.length < length) return
      resolve({ status: Number(head.split(' ')[1]), head, body })
      socket.destroy()
    })
  })
}

export function rawRequest(url: string, line: string, headers: Record<string, string> = {}) {
  const lines = Object.entries({ host: 'localhost', ...headers }).map(([name, value]) => `${name}: ${value}\r\n`)
  return raw(url, `${line} HTTP/1.1\r\n${lines.join('')}\r\n`)
}
