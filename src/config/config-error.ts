import { InputError } from '../values/problem.js'

/** Everything wrong with a config, one fault a line: `scrip.yaml:12 price "0,001": write $0.001`. */
export class ConfigError extends InputError {
  override readonly name = 'ConfigError'

  constructor(readonly faults: readonly string[]) {
    super(faults.join('\n'))
  }
}

/** Gathers faults, so that one run reports them all. A config given as an object has no lines. */
export class Faults {
  readonly #lines = new Map<string, number>()

  constructor(private readonly file: string) {}

  get any(): boolean {
    return this.#lines.size > 0
  }

  add(line: number | undefined, text: string): void {
    const place = line === undefined ? this.file : `${this.file}:${line}`
    this.#lines.set(`${place} ${spellInvisible(text)}`, line ?? 0)
  }

  /** Adds a fault past which nothing more can be read, and gives the error to throw. */
  fatal(line: number | undefined, text: string): ConfigError {
    this.add(line, text)
    return this.toError()
  }

  toError(): ConfigError {
    return new ConfigError([...this.#lines].sort(([, a], [, b]) => a - b).map(([text]) => text))
  }
}

/** Text from the config as a fault may show it: short, and with nothing that may be a URL's or a wallet's secret. */
export function excerpt(text: string): string {
  const safe = text
    .slice(0, 200)
    .replace(/:\/\/.*/s, '://…')
    .replace(/[\da-f]{48}.*/is, '…')
  return safe.length > 80 ? `${safe.slice(0, 80)}…` : safe
}

function spellInvisible(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) => {
    return `\\u${character.codePointAt(0)?.toString(16).padStart(4, '0')}`
  })
}
