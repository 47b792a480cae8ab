import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'

/**
 * Uniswap's Permit2 (MIT), whose package holds its compiled runtime code in a test script. That code is for any
 * chain but 31337, where it has the EIP-712 domain of another address.
 */
export function permit2(): { abi: []; bytecode: string } {
  const path = createRequire(import.meta.url).resolve('@uniswap/v4-periphery/lib/permit2/test/utils/DeployPermit2.sol')
  const runtime = /hex"([\da-f]+)"/.exec(readFileSync(path, 'utf8'))?.[1]
  if (!runtime) throw new Error(`${path} no longer holds Permit2: find where Uniswap moved it`)
  const length = (runtime.length / 2).toString(16).padStart(4, '0')
  // Ten bytes of creation code, which return the `length` bytes that follow them.
  return { abi: [], bytecode: `0x61${length}80600a3d393df3${runtime}` }
}
