// The process between a parent and a server that must not outlive it: see tether.ts. The system closes our stdin when
// the parent ends in any way, SIGKILL included. This is JavaScript so that plain `node` runs it from src as from dist.
import { spawn } from 'node:child_process'

/** @type {import('./tether.js').Server} */
const { command, args, stopSignal, ...options } = JSON.parse(process.argv[2] ?? '')

const server = spawn(command, args, { ...options, stdio: ['ignore', 'inherit', 'inherit'], windowsHide: true })
const stop = () => server.kill(stopSignal)

server.on('exit', (code) => process.exit(code ?? 1))
server.on('error', (error) => process.stderr.write(`${error.message}\n`, () => process.exit(1)))
process.stdin.on('close', stop).on('error', stop).resume()
process.on('SIGINT', stop).on('SIGTERM', stop).on('SIGHUP', stop)
