import { once } from 'node:events'
import { createServer } from 'node:http'
import { type AddressInfo, connect } from 'node:net'
import { expect, onTestFinished, test } from 'vitest'
import { Reply } from './reply.js'

test.each(['write', 'end'] as const)('a caller who stops reading is cut off during %s', async (step) => {
  const server = createServer()
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const caller = connect((server.address() as AddressInfo).port, '127.0.0.1').on('error', () => {})
  onTestFinished(() => {
    caller.destroy()
    server.close()
  })
  caller.pause().write('GET / HTTP/1.1\r\nhost: a\r\n\r\n')
  const reply = new Reply((await once(server, 'request'))[1], 50)

  // More than the system's buffers take.
  await reply[step](Buffer.alloc(64 * 2 ** 20))
  expect(reply.gone).toBe(true)
})
