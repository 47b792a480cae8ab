import { InputError } from '../values/problem.js'

export type Environment = Readonly<Record<string, string | undefined>>

/** Replaces each `${NAME}`, and each `$${` with `${`. What the environment holds is never expanded in turn. */
export function expand(typed: string, env: Environment): string {
  const unset = new Set<string>()
  const text = typed.replace(/\$\$\{|\$\{(?:([A-Za-z_]\w*)\})?/g, (match, name: string | undefined) => {
    if (match === '$${') return '${'
    if (name === undefined) {
      throw new InputError(`write \${NAME} to read the environment, with no default, or $\${ for the text \${`)
    }
    const value = env[name]
    if (typeof value === 'string' && value.trim() !== '') return value
    unset.add(name)
    return ''
  })
  if (unset.size > 0)
    throw new InputError(`set ${[...unset].join(' and ')} in the environment, or write the value here`)
  return text
}
