import { InputError } from './problem.js'

const deepest = 16

/** Parses JSON from a stranger. Nesting is measured first, so nothing downstream meets a deep value. */
export function parseJson(text: string): unknown {
  if ((text.match(/[[{]/g)?.length ?? 0) > deepest) checkDepth(text)
  try {
    return JSON.parse(text)
  } catch {
    throw new InputError('it is not JSON')
  }
}

function checkDepth(text: string): void {
  let depth = 0
  for (let at = 0; at < text.length; at++) {
    const character = text[at]
    if (character === '"') {
      for (at++; at < text.length && text[at] !== '"'; at++) if (text[at] === '\\') at++
    } else if (character === '{' || character === '[') {
      if (++depth > deepest) throw new InputError(`it is nested more than ${deepest} deep`)
    } else if (character === '}' || character === ']') {
      depth--
    }
  }
}
