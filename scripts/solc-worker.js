// Runs the Solidity compiler on each input that compile-contracts.ts posts, off the main thread.
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { parentPort } from 'node:worker_threads'

const require = createRequire(import.meta.url)
const solc = require('solc')

/** @param {string} file */
function findImport(file) {
  try {
    return { contents: readFileSync(require.resolve(file), 'utf8').replaceAll('\r\n', '\n') }
  } catch {
    return { error: 'it is neither in contracts/ nor in an installed package' }
  }
}

parentPort?.on('message', (input) => parentPort?.postMessage(solc.compile(input, { import: findImport })))
