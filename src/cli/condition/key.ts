import { createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto'
import { InputError } from '../../values/problem.js'
import { readSmallFile } from './input.js'

/** A key is never an argument, which other users and the shell's history could read. */
export async function readKeyText(file: string | undefined): Promise<string> {
  const text = file === undefined ? process.env.SCRIP_CONDITION_KEY : (await readSmallFile(file)).toString()
  if (text !== undefined) return text.trim()
  throw new InputError('There is no key. Pass --key-file FILE, or put its text in SCRIP_CONDITION_KEY.')
}

/** A public key will do unless there is something to sign. */
export function parsePem(text: string, type: 'ed25519' | 'rsa', signing: boolean): KeyObject {
  const remedy = `Make one with: openssl genpkey -algorithm ${type} -out key.pem`
  let key: KeyObject
  try {
    key = signing ? createPrivateKey(text) : createPublicKey(text)
  } catch {
    throw new InputError(`The key is not an unencrypted ${signing ? 'private ' : ''}key in PEM. ${remedy}`)
  }
  if (key.asymmetricKeyType === type) return key
  throw new InputError(`The key is of type ${key.asymmetricKeyType}, not ${type}. ${remedy}`)
}
