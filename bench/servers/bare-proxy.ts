// A streaming proxy that checks nothing and writes nothing down: the ceiling for any gateway on Node.
import { createServer } from 'node:http'
import { Pool } from 'undici'
import { announce } from './announce.js'

const pool = new Pool(process.argv[2] ?? '')

announce(
  createServer(({ method = 'GET', url: path = '/', headers }, response) => {
    pool
      .stream({ method, path, headers }, (answer) => response.writeHead(answer.statusCode, answer.headers))
      .catch(() => response.destroy())
  }),
)
