import { randomBytes } from 'node:crypto'
import {
  Condition,
  Ed25519Sha256,
  type Fulfillment,
  PrefixSha256,
  PreimageSha256,
  RsaSha256,
  ThresholdSha256,
} from '../../conditions/index.js'
import { modulusOf } from '../../conditions/rsa.js'
import { print } from '../output.js'
import { type BytesOptions, type Output, readBytes, readCount, readSmallFile, readValue } from './input.js'
import { encodeIfComplete } from './inspect.js'
import { parsePem, readKeyText } from './key.js'

type SignatureOptions = Output & BytesOptions<'message'> & { readonly keyFile?: string }

export async function preimage(options: Output & { readonly preimageFile?: string }): Promise<void> {
  const made = new PreimageSha256()
  made.setPreimage(options.preimageFile === undefined ? randomBytes(32) : await readSmallFile(options.preimageFile))
  report(made, options)
}

export async function ed25519(options: SignatureOptions): Promise<void> {
  const message = await readBytes('message', options)
  const text = await readKeyText(options.keyFile)
  const made = new Ed25519Sha256()
  if (/^[\da-f]{64}$/i.test(text)) {
    // Signing is what derives the public key from a seed.
    made.sign(message ?? Buffer.alloc(0), Buffer.from(text, 'hex'))
    if (!message) made.signature = undefined
  } else {
    const { d = '', x = '' } = parsePem(text, 'ed25519', message !== undefined).export({ format: 'jwk' })
    if (message) made.sign(message, Buffer.from(d, 'base64url'))
    else made.setPublicKey(Buffer.from(x, 'base64url'))
  }
  report(made, options)
}

export async function rsa(options: SignatureOptions): Promise<void> {
  const message = await readBytes('message', options)
  const key = parsePem(await readKeyText(options.keyFile), 'rsa', message !== undefined)
  const made = new RsaSha256()
  if (message) made.sign(message, key)
  else made.setPublicModulus(modulusOf(key))
  report(made, options)
}

export async function prefix(
  typed: string,
  options: Output & BytesOptions<'prefix'> & { readonly maxMessageLength?: string },
): Promise<void> {
  const made = new PrefixSha256()
  made.setPrefix((await readBytes('prefix', options)) ?? Buffer.alloc(0))
  if (options.maxMessageLength !== undefined) {
    made.setMaxMessageLength(readCount(options.maxMessageLength, '--max-message-length'))
  }
  const member = await readMember(typed, 'member')
  if (member instanceof Condition) made.setSubcondition(member)
  else made.setSubfulfillment(member)
  report(made, options)
}

export async function threshold(count: string, members: readonly string[], options: Output): Promise<void> {
  const made = new ThresholdSha256()
  made.setThreshold(readCount(count, 'count'))
  for (const [index, typed] of members.entries()) {
    const member = await readMember(typed, `member ${index + 1}`)
    if (member instanceof Condition) made.addSubcondition(member)
    else made.addSubfulfillment(member)
  }
  report(made, options)
}

/** JSON without its signatures stands for its condition. */
async function readMember(typed: string, place: string): Promise<Condition | Fulfillment> {
  const member = await readValue(typed, place)
  return member instanceof Condition || encodeIfComplete(member) ? member : member.getCondition()
}

function report(made: Fulfillment, options: Output): void {
  const condition = made.getCondition()
  condition.validate()
  const result = { condition: condition.serializeUri(), fulfillment: encodeIfComplete(made) }
  print(options, result, `Condition    ${result.condition}\nFulfillment  ${result.fulfillment ?? 'none yet'}`)
}
