const maxLength = 500

/** A server's text, made safe for a terminal or a log: one line, with no escapes and no reordering marks. */
export function printable(text: string): string {
  const line = text.replace(/[\t\n\r\p{Zl}\p{Zp}]+/gu, ' ').replace(/[\p{Cc}\p{Bidi_Control}]/gu, '')
  return line.length > maxLength ? `${line.slice(0, maxLength)}...` : line
}
