import { createReadStream } from 'node:fs'
import { Condition, Fulfillment } from '../../conditions/index.js'
import { InputError, messageOf } from '../../values/problem.js'
import { decodeText } from '../../values/text.js'

/** Room for the JSON of the largest fulfillment. */
const maxFileBytes = 8 * 1024 * 1024

export interface Output {
  readonly json?: boolean
}

export type BytesOptions<Name extends string> = Partial<Record<Name | `${Name}Hex` | `${Name}File`, string>>

/** Streams, since a pipe has no size to check beforehand. */
export async function readSmallFile(file: string): Promise<Buffer> {
  const chunks: Buffer[] = []
  try {
    for await (const chunk of createReadStream(file, { end: maxFileBytes })) chunks.push(chunk)
  } catch (error) {
    throw new InputError(`Cannot read ${JSON.stringify(file)}: ${messageOf(error)}. Check the path.`)
  }
  const bytes = Buffer.concat(chunks)
  if (bytes.length <= maxFileBytes) return bytes
  throw new InputError(`${JSON.stringify(file)} is over the limit of 8 MiB. To sign a large file, sign its hash.`)
}

/** The bytes of `--NAME`, `--NAME-hex` or `--NAME-file`, if one was given. */
export async function readBytes<Name extends string>(
  name: Name,
  options: BytesOptions<Name>,
): Promise<Buffer | undefined> {
  const text: string | undefined = options[name]
  const hex: string | undefined = options[`${name}Hex`]
  const file: string | undefined = options[`${name}File`]
  if (file !== undefined) return readSmallFile(file)
  if (hex === undefined) return text === undefined ? undefined : Buffer.from(text)
  if (hex.length % 2 === 0 && /^[\da-f]*$/i.test(hex)) return Buffer.from(hex, 'hex')
  throw new InputError(`--${name}-hex ${JSON.stringify(hex.slice(0, 60))}: write pairs of hex digits, with no 0x.`)
}

export function readCount(typed: string, place: string): number {
  if (/^\d+$/.test(typed)) return Number(typed)
  throw new InputError(`${place} ${JSON.stringify(typed.slice(0, 60))}: write a whole number, such as 2.`)
}

/** A condition or a fulfillment in any text form, or `@FILE`. `place` names the argument in an error. */
export async function readValue(typed: string, place: string): Promise<Condition | Fulfillment> {
  const text = (typed.startsWith('@') ? decodeText(await readSmallFile(typed.slice(1))) : typed).trim()
  try {
    if (text.startsWith('ni:')) return Condition.fromUri(text)
    if (!text.startsWith('{')) return Fulfillment.fromUri(text)
    const json = parseJson(text)
    return 'fingerprint' in json ? Condition.fromJson(json) : Fulfillment.fromJson(json)
  } catch (error) {
    throw error instanceof InputError ? new InputError(`${place}: ${error.message}`) : error
  }
}

function parseJson(text: string): object {
  try {
    return JSON.parse(text)
  } catch {
    // The parser's own message quotes the text, which may hold a preimage.
    throw new InputError('It begins with "{" and is not JSON. Check its quotes and commas.')
  }
}
