/** Prints a command's result: `data` as JSON under `--json`, and `text` for people. */
export function print(options: { json?: boolean | undefined }, data: unknown, text: string): void {
  const json = () => JSON.stringify(data, (_name, value) => (typeof value === 'bigint' ? String(value) : value))
  process.stdout.write(`${options.json ? json() : text}\n`)
}
