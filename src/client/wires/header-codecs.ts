/** JSON in base64 of either alphabet, or `undefined`. */
export function decodeJson(header: string | null | undefined): unknown {
  if (!header) return undefined
  try {
    const binary = atob(header.replaceAll('-', '+').replaceAll('_', '/'))
    return JSON.parse(new TextDecoder().decode(Uint8Array.from(binary, (char) => char.charCodeAt(0))))
  } catch {
    return undefined
  }
}

export function toBase64(json: object): string {
  const bytes = new TextEncoder().encode(JSON.stringify(json))
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''))
}

export function toBase64Url(json: object): string {
  return toBase64(json).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '')
}

/** The parameters of each `Payment` challenge in a `WWW-Authenticate` header, which may list other schemes too. */
export function paymentChallenges(header: string): Record<string, string>[] {
  const challenges: Map<string, string>[] = []
  let current: Map<string, string> | undefined
  for (const [, word = '', quoted, bare] of header.matchAll(
    /([^\s,="]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g,
  )) {
    const value = quoted === undefined ? bare : unquote(quoted)
    if (value !== undefined) current?.set(word.toLowerCase(), value)
    else current = word.toLowerCase() === 'payment' ? new Map() : undefined
    if (current && value === undefined) challenges.push(current)
  }
  return challenges.map((parameters) => Object.fromEntries(parameters))
}

/** mppx writes a character past Latin-1 as `\uXXXX`. */
function unquote(text: string): string {
  return text.replace(/\\(?:u([\da-fA-F]{4})|(.))/g, (_, code, char) =>
    code ? String.fromCharCode(Number.parseInt(code, 16)) : char,
  )
}
