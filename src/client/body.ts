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

/** The same answer with other parts. The constructor alone would lose where it came from. */
export function rebuild(
  response: Response,
  parts: { body?: ReadableStream<Uint8Array>; headers?: Headers; redirected?: boolean },
): Response {
  const { body = response.body, headers = response.headers, redirected = response.redirected } = parts
  const { status, statusText, url } = response
  // The constructor refuses a status past 599, and a body where the status has none. Some browsers give one anyway.
  if (status > 599) return response
  const content = [204, 205, 304].includes(status) ? null : body
  return Object.defineProperties(new Response(content, { status, statusText, headers }), {
    url: { value: url },
    redirected: { value: redirected },
  })
}
