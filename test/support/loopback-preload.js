// For `node --import`: confines the process to loopback.
import dns from 'node:dns'
import { syncBuiltinESMExports } from 'node:module'
import { Socket } from 'node:net'
import { guardConnections, guardLookups } from './loopback-guard.js'

guardConnections(Socket.prototype)
guardLookups(dns)
guardLookups(dns.promises)
syncBuiltinESMExports()
