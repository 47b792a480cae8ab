import { redirectStatuses, redirectStatusHeader } from '../values/redirect.js'

/** Reads a JSON body of up to `limit` bytes. Anything else is `undefined`; a broken connection throws. */
export async function readJson(response: Response, limit: number): Promise<unknown> {
  const reader = response.body?.getReader()
  if (!reader) return undefined
  const decoder = new TextDecoder()
  let text = ''
  let size = 0
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    size += chunk.value.length
    if (size > limit) {
      reader.cancel().catch(() => {})
      return undefined
    }
    text += decoder.decode(chunk.value, { stream: true })
  }
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

/** Frees the connection of an answer that nobody will read. */
export function discard(response: Response | undefined): void {
  response?.body?.cancel().catch(() => {})
}

/** The redirect that an answer in readable form stands for. Any other answer stays as it is. */
export function restoreRedirect(response: Response): Response {
  const status = Number(response.headers.get(redirectStatusHeader))
  return response.status === 200 && redirectStatuses.includes(status) ? rebuild(response, { status }) : response
}

/** Whether it is a redirect of which a browser shows nothing: no status, no location and no receipt. */
export function isHidden(response: Response | undefined): boolean {
  return response?.type === 'opaqueredirect'
}

/** The same answer with other parts. The constructor alone would lose where it came from. */
export function rebuild(
  response: Response,
  parts: { body?: ReadableStream<Uint8Array>; headers?: Headers; redirected?: boolean; status?: number },
): Response {
  const { body = response.body, headers = response.headers, redirected = response.redirected } = parts
  const { status, statusText } = parts.status ? { status: parts.status, statusText: '' } : response
  // The constructor refuses a status past 599, and a body where the status has none. Some browsers give one anyway.
  if (status > 599) return response
  const content = [204, 205, 304].includes(status) ? null : body
  return Object.defineProperties(new Response(content, { status, statusText, headers }), {
    url: { value: response.url },
    redirected: { value: redirected },
  })
}
