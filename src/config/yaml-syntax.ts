import { Composer, CST, type Document, type ErrorCode, Lexer, LineCounter, Parser } from 'yaml'
import type { Faults } from './config-error.js'
import { maxDepth, tooDeep } from './tree.js'

export interface Syntax {
  readonly document: Document.Parsed
  lineAt(offset: number): number
}

// About 10,000 routes. The parser's time goes by tokens, and a file of 1MB can hold a million.
const maxTokens = 250_000

const quoteIt = 'put the value in straight quotes'

// The parser's own messages quote the source, which may be a secret.
const remedies: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'indent with spaces, not tabs',
  BAD_INDENT: 'line it up with the keys beside it, and close any { or [ above it',
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts an escape: double it, or use single quotes',
  BAD_SCALAR_START: quoteIt,
  TAG_RESOLVE_FAILED: `! starts a tag, and Scrip reads none: remove it, or ${quoteIt}`,
  BLOCK_AS_IMPLICIT_KEY: `line the key up with those beside it; if a value holds a colon and a space, ${quoteIt}`,
  MULTILINE_IMPLICIT_KEY: 'write key: value, with a space after the colon',
  MISSING_CHAR: 'look for a missing quote, bracket, comma, colon, or space after a colon',
}

/** What a pasted or re-saved file holds that is not YAML, by how a token starts or ends. */
const foreign: readonly (readonly [RegExp, string])[] = [
  [/^([“”„][^“”]*[“”]?|[‘’‚][^‘’]*[‘’]?)$/, 'has curly quotes: replace them with straight ones, " or \''],
  [/^```/, 'has a Markdown fence: remove the ``` lines'],
  [/^\/\/\s|^\/\*+\s+\w/, 'has a // or /* comment: remove it, or start it with #'],
  [/^(?!#).*\uFFFD/s, 'has bytes that are not UTF-8: save the file as UTF-8'],
]

/** Parses YAML or JSON. Only the first syntax error is reported, since the later ones mostly follow from it. */
export function parseSyntax(text: string, faults: Faults): Syntax {
  const lines = new LineCounter()
  lines.addNewLine(0)
  const lineAt = (offset: number) => lines.linePos(offset).line
  const tokens = tokenize(text, new Parser(lines.addNewLine), lineAt, faults)
  if (faults.any) throw faults.toError()

  const composer = new Composer({ schema: 'failsafe', resolveKnownTags: false, merge: false, uniqueKeys: false })
  const [document, ...later] = composer.compose(tokens, true)
  const [error] = [...(document?.errors ?? []), ...(document?.warnings ?? [])].sort((a, b) => a.pos[0] - b.pos[0])
  if (error) {
    const remedy = remedies[error.code] ?? 'check the indentation, quotes and brackets here; a comment starts with #'
    throw faults.fatal(lineAt(Math.min(error.pos[0], text.trimEnd().length)), `is not valid YAML or JSON: ${remedy}`)
  }
  if (!document?.contents) throw faults.fatal(undefined, 'is empty: scrip init --force writes a config to start from')
  const second = later.find(({ contents, errors }) => errors.length > 0 || contents?.range[0] !== contents?.range[1])
  if (second) throw faults.fatal(lineAt(second.range[0]), 'starts a second document: remove the --- or ... line')
  return { document, lineAt }
}

/** Feeds the parser a token at a time, so that a limit stops it before any recursive stage runs. */
function tokenize(text: string, parser: Parser, lineAt: Syntax['lineAt'], faults: Faults): CST.Token[] {
  const tokens: CST.Token[] = []
  let count = 0
  for (const lexeme of lex(text.replace(/^[\p{Zs}\t]+/gmu, plainSpaces))) {
    if (++count > maxTokens) throw faults.fatal(undefined, 'holds more than 250,000 YAML tokens: join routes with /*')
    const remedy = foreign.find(([pattern]) => pattern.test(lexeme))?.[1]
    if (remedy) faults.add(lineAt(parser.offset), remedy)
    tokens.push(...parser.next(lexeme))
    if (tokens.at(-1)?.type === 'error') break
    // The stack also holds the document and the scalar being read.
    if (parser.stack.length > maxDepth + 2) throw faults.fatal(lineAt(parser.offset), tooDeep)
  }
  return [...tokens, ...parser.end()]
}

/** Splits the disguised text, but gives each scalar as it was typed. */
function* lex(text: string): Generator<string> {
  let offset = 0
  let scalarIsNext = false
  for (const lexeme of new Lexer().lex(disguise(text))) {
    if (lexeme === CST.SCALAR || lexeme === CST.DOCUMENT || lexeme === CST.FLOW_END) {
      yield lexeme
    } else {
      yield scalarIsNext || /^["']/.test(lexeme) ? text.slice(offset, offset + lexeme.length) : lexeme
      offset += lexeme.length
    }
    scalarIsNext = lexeme === CST.SCALAR
  }
}

/**
 * Hides, at the same length, what people type unquoted and YAML takes for syntax: `${NAME}` inside braces,
 * `[::1]:4020` and a lone `*`. No-break spaces become spaces.
 */
function disguise(text: string): string {
  const meantAsText = /\$\{[^\s{}"'\\]*\}|\[[\da-f:.]+\](?=:[\d$])|\*(?=[\s,\]}]|$)/gi
  return plainSpaces(text).replace(meantAsText, (typed) => '_'.repeat(typed.length))
}

function plainSpaces(text: string): string {
  return text.replace(/\p{Zs}/gu, ' ')
}
