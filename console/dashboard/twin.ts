import { twins } from '../../src/cli/admin/commands.js'

type Options = Record<string, string | readonly string[] | boolean | undefined>

/** A route's `scrip admin` command, for a POSIX shell. Options that are empty or false are left out. */
export function twin(route: keyof typeof twins, values: readonly string[], options: Options = {}): string {
  const [name = ''] = twins[route].usage.split(' ')
  const flags = Object.entries<Options[string]>({ ...options, url: location.origin }).flatMap(([flag, value]) => {
    if (value === true) return `--${flag}`
    return value && value.length > 0 ? [`--${flag}`, value].flat() : []
  })
  const dashed = values.some((value) => value.startsWith('-'))
  return ['scrip', 'admin', name, ...(dashed ? [...flags, '--', ...values] : [...values, ...flags])]
    .map(quoted)
    .join(' ')
}

function quoted(word: string): string {
  return /^[\w./:,@-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`
}
