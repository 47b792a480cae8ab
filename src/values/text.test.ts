import { expect, test } from 'vitest'
import { decodeText } from './text.js'

test.each(['', '\ufeff'])('a file reads the same in UTF-8 and both kinds of UTF-16, with the mark %j', (mark) => {
  const text = '{ "é": 1 }'
  const wide = () => Buffer.from(mark + text, 'utf16le')
  expect([Buffer.from(mark + text), wide(), wide().swap16()].map(decodeText)).toEqual([text, text, text])
})
