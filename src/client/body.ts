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
  return Object.defineProperties(new Response(body, { status, statusText, headers }), {
    url: { value: url },
    redirected: { value: redirected },
  })
}
