import { readFile } from 'node:fs/promises'
import { buffer } from 'node:stream/consumers'
import { InputError, messageOf } from '../../values/problem.js'

/** The flags that `scrip call` shares with curl. */
export interface RequestFlags {
  readonly request?: string
  readonly header?: string[]
  readonly data?: string
}

export async function readRequest({ request, header = [], data }: RequestFlags): Promise<RequestInit> {
  const method = request?.trim().toUpperCase() ?? (data === undefined ? 'GET' : 'POST')
  if (!/^[A-Z][A-Z-]*$/.test(method) || ['CONNECT', 'TRACE', 'TRACK'].includes(method)) {
    throw new InputError(`-X ${JSON.stringify(request)}: write a method such as GET or POST`)
  }
  const headers = readHeaders(header)
  if (data === undefined) return { method, headers }
  if (method === 'GET' || method === 'HEAD') throw new InputError(`a ${method} has no body: remove -d, or use -X POST`)

  const fromFile = data.startsWith('@')
  const body = new Uint8Array(fromFile ? await readData(data.slice(1)) : Buffer.from(data))
  const otherwise = fromFile ? 'application/octet-stream' : 'application/x-www-form-urlencoded'
  if (!headers.has('content-type')) headers.set('content-type', jsonText(body) ? 'application/json' : otherwise)
  return { method, headers, body }
}

/** The text of bytes that are JSON in UTF-8. */
export function jsonText(bytes: Uint8Array): string | undefined {
  try {
    const text = new TextDecoder('utf-8', { fatal: true }).decode(bytes)
    JSON.parse(text)
    return text
  } catch {
    return undefined
  }
}

function readHeaders(lines: readonly string[]): Headers {
  const headers = new Headers()
  lines.forEach((line, index) => {
    const [, name = '', value = ''] = /^([^:]*):(.*)$/s.exec(line) ?? []
    try {
      headers.append(name.trim(), value)
    } catch {
      // The line may hold a secret, so it is named by its place.
      throw new InputError(
        `-H number ${index + 1} is not a header: write one line of ASCII, such as 'Accept: text/csv'`,
      )
    }
  })
  return headers
}

async function readData(file: string): Promise<Buffer> {
  try {
    return await (file === '-' ? buffer(process.stdin) : readFile(file))
  } catch (error) {
    throw new InputError(`-d @${file} cannot be read (${messageOf(error)}): name a file, or @- for standard input`)
  }
}
