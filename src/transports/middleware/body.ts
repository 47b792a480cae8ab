import type { IncomingHttpHeaders } from 'node:http'
import { InputError, Problem } from '../../values/problem.js'
import type { Body } from './options.js'

/** A body as an adapter finds it: as it was sent, as a parser left it, or neither. */
export interface Content {
  readonly bytes?: Buffer | undefined
  readonly parsed?: unknown
}

/** Any other type, charset or encoding could read one way for the price and another way for the handler. */
const plainJson = /^application\/([\w.-]+\+)?json\s*(;\s*charset="?utf-?8"?\s*)?$/i

export function bodyOf({ bytes, parsed }: Content, headers: IncomingHttpHeaders): Body {
  let value = parsed
  return {
    bytes,
    json() {
      if (value !== undefined) return value
      if (!bytes) throw new InputError('paywall: a route with its own digest must read its own body.')
      if (
        !plainJson.test(headers['content-type'] ?? '') ||
        (headers['content-encoding'] ?? 'identity') !== 'identity'
      ) {
        throw new Problem(415, 'json_required', 'Send the body as application/json, in UTF-8 and not compressed.')
      }
      try {
        value = JSON.parse(new TextDecoder().decode(bytes))
        return value
      } catch {
        throw new Problem(400, 'malformed_request', 'The body is not valid JSON. Mend it and send it again.')
      }
    },
  }
}

/** What stands for the body in a binding, and in telling a retry from another request. */
export function bytesOf({ bytes, parsed }: Content): Buffer {
  return bytes ?? Buffer.from(JSON.stringify(parsed))
}

export function alreadyRead(): InputError {
  return new InputError("paywall: the request's body was read and not kept. Put the paywall first, or give a digest.")
}

/** Whether the request says `confirmed=true`, and nowhere says otherwise. */
export function isConfirmed(url: string, body: Body): boolean {
  const said: unknown[] = new URL(url).searchParams.getAll('confirmed')
  try {
    const { confirmed } = Object(body.json())
    if (confirmed !== undefined) said.push(confirmed)
  } catch {
    // A body that is not JSON says nothing.
  }
  return said.length > 0 && said.every((word) => word === true || (typeof word === 'string' && /^true$/i.test(word)))
}
