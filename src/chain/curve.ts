import { createRequire } from 'node:module'
import { createKeccak } from 'hash-wasm'
import { sign } from 'viem/accounts'
import { recoverPublicKey } from 'viem/utils'
import type { Address, Hex } from '../values/address.js'

export interface Signature {
  readonly r: Hex
  readonly s: Hex
  readonly yParity: number
}

/** Keccak-256 and secp256k1, from the fastest libraries that load on this platform. */
export interface Curve {
  readonly native: boolean
  keccak(data: Uint8Array): Buffer
  /** The signer in lower case, or `undefined` for a signature that recovers to no key. */
  recover(digest: Uint8Array, signature: Signature): Promise<Address | undefined>
  sign(digest: Uint8Array, key: Hex): Promise<Signature>
}

interface Bindings {
  ecdsaRecover(signature: Uint8Array, yParity: number, digest: Uint8Array, compressed: false): Uint8Array
  ecdsaSign(digest: Uint8Array, key: Uint8Array): { signature: Uint8Array; recid: number }
}

export async function loadCurve(preferNative = true): Promise<Curve> {
  const hasher = await createKeccak(256)
  const keccak = (data: Uint8Array) => Buffer.from(hasher.init().update(data).digest('binary'))
  const bindings = preferNative ? loadBindings() : undefined

  async function publicKey(digest: Uint8Array, signature: Signature): Promise<Uint8Array> {
    if (!bindings) return bytesOf(await recoverPublicKey({ hash: digest, signature }))
    return bindings.ecdsaRecover(bytesOf(`${signature.r}${signature.s.slice(2)}`), signature.yParity, digest, false)
  }

  return {
    native: bindings !== undefined,
    keccak,
    recover: (digest, signature) =>
      publicKey(digest, signature).then(
        (key) => hexOf(keccak(key.subarray(1)).subarray(12)),
        () => undefined,
      ),
    async sign(digest, key) {
      if (!bindings) {
        const { r, s, yParity = 0 } = await sign({ hash: hexOf(digest), privateKey: key })
        return { r, s, yParity }
      }
      const { signature, recid } = bindings.ecdsaSign(digest, bytesOf(key))
      return { r: hexOf(signature.subarray(0, 32)), s: hexOf(signature.subarray(32)), yParity: recid }
    },
  }
}

/** The package's main entry would fall back to slow JavaScript in silence. */
function loadBindings(): Bindings | undefined {
  try {
    return createRequire(import.meta.url)('secp256k1/bindings')
  } catch {
    return undefined
  }
}

const halfOrder = 0x7fffffffffffffffffffffffffffffff5d576e7357a4501ddfe92f46681b20a0n

/** Splits a 65-byte signature. Tokens refuse the mirror image of a signature, with the high `s`, so this does too. */
export function splitSignature(signature: Hex): Signature | undefined {
  if (signature.length !== 132) return undefined
  const s: Hex = `0x${signature.slice(66, 130).toLowerCase()}`
  const v = Number.parseInt(signature.slice(130), 16)
  const yParity = v >= 27 ? v - 27 : v
  if (yParity > 1 || BigInt(s) > halfOrder) return undefined
  return { r: `0x${signature.slice(2, 66).toLowerCase()}`, s, yParity }
}

export function bytesOf(hex: Hex): Buffer {
  return Buffer.from(hex.slice(2), 'hex')
}

export function hexOf(bytes: Uint8Array): Hex {
  return `0x${Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength).toString('hex')}`
}
