import { Composer, CST, type Document, type ErrorCode, Lexer, LineCounter, Parser } from 'yaml'
import type { Faults } from './config-error.js'
import { maxDepth, tooDeep } from './tree.js'

export interface Syntax {
  readonly document: Document.Parsed
  lineAt(offset: number): number
}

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

/** Parses YAML or JSON. Only the first syntax error is reported, since the later ones mostly follow from it. */
export function parseSyntax(text: string, faults: Faults): Syntax {
  const lines = new LineCounter()
  lines.addNewLine(0)
  const lineAt = (offset: number) => lines.linePos(offset).line
  const parser = new Parser(lines.addNewLine)
  const tokens: CST.Token[] = []
  for (const lexeme of lex(text.replace(/^[\p{Zs}\t]+/gmu, plainSpaces))) {
    if (/^([“”„][^“”]*[“”]?|[‘’‚][^‘’]*[‘’]?)$/.test(lexeme)) {
      faults.add(lineAt(parser.offset), 'has curly quotes: replace them with straight ones, " or \'')
    }
    tokens.push(...parser.next(lexeme))
    // The stack also holds the document and the scalar being read.
    if (parser.stack.length > maxDepth + 2) throw faults.fatal(lineAt(parser.offset), tooDeep)
  }
  tokens.push(...parser.end())
  if (faults.any) throw faults.toError()

  const composer = new Composer({ schema: 'failsafe', resolveKnownTags: false, merge: false, uniqueKeys: false })
  const [document, second] = composer.compose(tokens)
  if (!document) throw faults.fatal(undefined, 'is empty: scrip init --force writes a config to start from')
  const [error] = [...document.errors, ...document.warnings].sort((a, b) => a.pos[0] - b.pos[0])
  if (error) {
    const remedy = remedies[error.code] ?? 'check the indentation, quotes and brackets here; a comment starts with #'
    throw faults.fatal(lineAt(Math.min(error.pos[0], text.trimEnd().length)), `is not valid YAML or JSON: ${remedy}`)
  }
  if (second && /^(?!---|\.\.\.)[ \t]*[^\s#]|^--- +[^\s#]/m.test(text.slice(second.range[0]))) {
    throw faults.fatal(lineAt(second.range[0]), 'starts a second document: remove the --- or ... line')
  }
  return { document, lineAt }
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
