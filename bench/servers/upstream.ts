import { createServer } from 'node:http'
import { announce, forecast } from './announce.js'

const body = Buffer.from(JSON.stringify(forecast))
const headers = { 'content-type': 'application/json', 'content-length': body.length }

announce(createServer((_request, response) => response.writeHead(200, headers).end(body)))
